cmake_minimum_required(VERSION 3.20...3.30)
project(pfcore LANGUAGES CXX)

option(PFCORE_PYTHON "Build the Python extension" ON)
option(PFCORE_TESTS "Build the C++ tests and benchmarks, with warnings as errors" OFF)
set(PFCORE_SANITIZE "" CACHE STRING "What to pass to -fsanitize=")

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Threads REQUIRED)
include(extern/eigen.cmake)

if(PFCORE_TESTS AND NOT MSVC)
  add_compile_options(-Wall -Wextra -Werror)
endif()

if(PFCORE_SANITIZE)
  add_compile_options(-fsanitize=${PFCORE_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${PFCORE_SANITIZE})
endif()

add_subdirectory(cpp)

if(PFCORE_TESTS)
  enable_testing()
  include(extern/googletest.cmake)
  add_subdirectory(tests/cpp)
  add_subdirectory(benchmarks)
endif()

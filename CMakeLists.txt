cmake_minimum_required(VERSION 3.20...3.30)
project(pfcore LANGUAGES CXX)

# The kernels need __builtin_convertvector, and the rest all of C++17.
set(oldest_GNU 9)
set(oldest_Clang 11)
set(oldest_AppleClang 13)
set(oldest_MSVC 19.29)
set(oldest "${oldest_${CMAKE_CXX_COMPILER_ID}}")
if(oldest AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS oldest)
  message(FATAL_ERROR "pfcore needs ${CMAKE_CXX_COMPILER_ID} ${oldest} or later, but the compiler is "
                      "version ${CMAKE_CXX_COMPILER_VERSION}. Name a newer one in the variable CXX.")
endif()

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

if(MSVC)
  # Eigen's templates fill more sections than an ordinary object file has.
  add_compile_options(/bigobj /utf-8)
elseif(PFCORE_TESTS)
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

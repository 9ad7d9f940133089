file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS *.cpp)
list(FILTER core_sources EXCLUDE REGEX "/(bindings/[^/]*|kernels/build\\.cpp)$")
add_library(pfcore STATIC ${core_sources})
target_include_directories(pfcore PUBLIC .)
# Most of the build time goes into Eigen's templates, which a few large units share.
if(PFCORE_SANITIZE)
  set_target_properties(pfcore PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
elseif(SKBUILD)
  set_target_properties(pfcore PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 36)
endif()
# The hot loops are in the kernels, which keep -O3. For the rest, GCC's -O2 would add a fifth to the
# build and save about 3% of a run.
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  target_compile_options(pfcore PRIVATE "$<$<CONFIG:Release>:-O1;-ftree-vectorize>")
elseif(NOT MSVC)
  target_compile_options(pfcore PRIVATE "$<$<CONFIG:Release>:-O2>")
endif()
target_link_libraries(pfcore PUBLIC Eigen3::Eigen Threads::Threads)

# One source gives the kernels of every instruction set; kernels/dispatch.cpp picks at run time.
function(add_kernels name bytes)
  add_library(kernels_${name} OBJECT kernels/build.cpp)
  target_include_directories(kernels_${name} PRIVATE .)
  target_compile_definitions(kernels_${name} PRIVATE PFCORE_KERNELS=${name}_kernels
                                                     PFCORE_VECTOR_BYTES=${bytes})
  target_compile_options(kernels_${name} PRIVATE ${ARGN})
  if(PFCORE_SANITIZE)
    # Unoptimised like the rest, the kernels would crawl. Unrolled, they take minutes to instrument.
    target_compile_options(kernels_${name} PRIVATE -O1 -DPFCORE_UNROLL=)
  endif()
  set_target_properties(kernels_${name} PROPERTIES UNITY_BUILD OFF)
  target_sources(pfcore PRIVATE $<TARGET_OBJECTS:kernels_${name}>)
endfunction()

add_kernels(portable 16)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64" AND NOT MSVC
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_kernels(avx2 32 -mavx2 -mfma -ffp-contract=fast)
  add_kernels(avx512 64 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma -ffp-contract=fast)
  target_compile_definitions(pfcore PRIVATE PFCORE_X86_KERNELS)
endif()

if(PFCORE_PYTHON)
  execute_process(COMMAND "${Python_EXECUTABLE}" -m pybind11 --cmakedir
                  OUTPUT_VARIABLE pybind11_hint OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  find_package(pybind11 CONFIG REQUIRED HINTS "${pybind11_hint}")
  file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cpp)
  # No link-time optimisation: it could move code between the instruction sets' units.
  pybind11_add_module(_core NO_EXTRAS ${binding_sources})
  target_link_libraries(_core PRIVATE pfcore)
  # The bindings are thin, and parsing pybind11 once more than halves their build time.
  set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  if(NOT MSVC)
    target_compile_options(_core PRIVATE -O1)
  endif()
  install(TARGETS _core LIBRARY DESTINATION pfcore)
endif()

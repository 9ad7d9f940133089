file(GLOB_RECURSE test_sources CONFIGURE_DEPENDS *.cpp)
add_executable(pfcore_tests ${test_sources})
target_include_directories(pfcore_tests PRIVATE .)
target_link_libraries(pfcore_tests PRIVATE pfcore GTest::gtest_main)
# Parsing Eigen and GoogleTest once keeps the build short.
set_target_properties(pfcore_tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(pfcore_tests PRIVATE -O0)

if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  # Lets a test count the allocations of the core.
  target_link_options(pfcore_tests PRIVATE -Wl,--wrap=malloc,--wrap=_Znwm)
endif()

include(GoogleTest)
gtest_discover_tests(pfcore_tests DISCOVERY_MODE PRE_TEST)

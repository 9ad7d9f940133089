# GoogleTest: the system's, else a pinned download. A pip build never needs it.
find_package(GTest QUIET)

if(NOT TARGET GTest::gtest_main)
  include(FetchContent)
  set(INSTALL_GTEST OFF)
  FetchContent_Declare(
    googletest
    GIT_REPOSITORY https://github.com/google/googletest.git
    GIT_TAG v1.14.0
    GIT_SHALLOW ON)
  FetchContent_MakeAvailable(googletest)
endif()

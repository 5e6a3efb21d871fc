cmake_minimum_required(VERSION 3.25...3.31)
project(shoal VERSION 0.3.0 DESCRIPTION "A mesh VPN with no server" LANGUAGES CXX)

option(SHOAL_TESTS "Build the tests" OFF)
option(SHOAL_WERROR "Treat warnings as errors" OFF)
option(SHOAL_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(SHOAL_PORTABLE "Build in the libraries whose sonames differ between distributions" OFF)
option(SHOAL_FAST_AES "Use ipsec-mb and libgcrypt for AES-GCM, where they are installed" ON)
option(SHOAL_FUZZ "Build the fuzz targets with libFuzzer; needs Clang" OFF)

include(cmake/Toolchain.cmake)
include(cmake/Libraries.cmake)
include(cmake/Parts.cmake)

# Each part may use only the parts before it.
foreach(part base packet crypto routing trust access link mesh os transport store helper host daemon cli sim)
    add_subdirectory(src/${part})
endforeach()

include(cmake/Install.cmake)

if(SHOAL_TESTS)
    add_subdirectory(bench)
    add_subdirectory(tests/world)
    add_subdirectory(tests/chaos)
    add_subdirectory(tests/interop)
    add_subdirectory(tests/fuzz)
    add_subdirectory(tests/reference)
endif()

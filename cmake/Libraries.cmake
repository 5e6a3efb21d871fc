# The libraries that several parts share. A library that one part uses is found in that part's folder.

find_package(PkgConfig REQUIRED)
pkg_check_modules(sodium REQUIRED IMPORTED_TARGET libsodium)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(CLI11 REQUIRED)

if(SHOAL_TESTS)
    find_package(GTest REQUIRED)
    enable_testing()
endif()

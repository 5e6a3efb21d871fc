pkg_check_modules(systemd REQUIRED IMPORTED_TARGET libsystemd)
pkg_check_modules(mnl REQUIRED IMPORTED_TARGET libmnl)
find_package(Threads REQUIRED)
find_package(Boost 1.74 REQUIRED CONFIG)
shoal_part(os shoal_packet Boost::headers PkgConfig::systemd PkgConfig::mnl resolv Threads::Threads)
# Boost 1.74 does not know that Clang has standard coroutines, and uses <utility> for them without including it.
target_compile_definitions(shoal_os PUBLIC BOOST_ASIO_HAS_CO_AWAIT=1 BOOST_ASIO_HAS_STD_COROUTINE=1)
# Beast asserts things that depend on its input, such as that a last chunk comes in one piece. Its parser copes when
# they are false, but the assertion would let whoever sent it end the daemon.
target_compile_definitions(shoal_os PUBLIC BOOST_DISABLE_ASSERTS)
target_compile_options(shoal_os PUBLIC -includeutility)

pkg_check_modules(systemd REQUIRED IMPORTED_TARGET libsystemd)
shoal_part(os shoal_base PkgConfig::systemd)

find_package(OpenSSL 3.0 REQUIRED)
shoal_part(transport shoal_mesh shoal_os OpenSSL::SSL)

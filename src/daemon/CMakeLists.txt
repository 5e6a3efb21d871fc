# Asio and toml++ are both used as headers alone.
find_package(Boost 1.74 REQUIRED)
find_package(Threads REQUIRED)
find_path(TOML_INCLUDE_DIR toml++/toml.h REQUIRED)

shoal_part(daemon shoal_mesh shoal_os nlohmann_json::nlohmann_json Boost::headers Threads::Threads)
target_include_directories(shoal_daemon SYSTEM PRIVATE ${TOML_INCLUDE_DIR})

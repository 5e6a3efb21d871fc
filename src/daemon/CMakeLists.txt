# toml++ is used as headers alone.
find_path(TOML_INCLUDE_DIR toml++/toml.h REQUIRED)

shoal_part(daemon shoal_host shoal_transport nlohmann_json::nlohmann_json)
target_include_directories(shoal_daemon SYSTEM PRIVATE ${TOML_INCLUDE_DIR})

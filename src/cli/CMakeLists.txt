shoal_part(cli shoal_daemon CLI11::CLI11)
target_compile_definitions(shoal_cli PUBLIC SHOAL_VERSION="${PROJECT_VERSION}")
# Compiled apart, so that a change to a command does not compile CLI11 again.
set_source_files_properties(parser.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

add_executable(shoal main.cpp)
target_link_libraries(shoal PRIVATE shoal_cli)
add_dependencies(shoal shoal-helper)

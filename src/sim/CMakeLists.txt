shoal_part(sim shoal_routing nlohmann_json::nlohmann_json)

add_executable(shoal-sim main.cpp)
target_compile_definitions(shoal-sim PRIVATE SHOAL_VERSION="${PROJECT_VERSION}")
target_link_libraries(shoal-sim PRIVATE shoal_sim CLI11::CLI11)

find_package(benchmark REQUIRED)

add_executable(shoal-bench packets.cpp routes.cpp)
target_link_libraries(shoal-bench PRIVATE shoal_crypto shoal_packet shoal_routing benchmark::benchmark_main)

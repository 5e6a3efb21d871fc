# Each NAME_fuzz.cpp becomes the program NAME_fuzz. With SHOAL_FUZZ it is a libFuzzer program; without, it replays the
# files that it is given. Either way, ctest runs it on corpus/NAME.

add_library(fuzz_replay STATIC replay.cpp)

file(GLOB targets CONFIGURE_DEPENDS *_fuzz.cpp)
foreach(source ${targets})
    get_filename_component(target ${source} NAME_WE)
    string(REGEX REPLACE "_fuzz$" "" name ${target})
    add_executable(${target} ${source})
    target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/tests)
    target_link_libraries(${target} PRIVATE shoal_world shoal_daemon)
    if(SHOAL_FUZZ)
        target_link_options(${target} PRIVATE -fsanitize=fuzzer)
    else()
        target_link_libraries(${target} PRIVATE fuzz_replay)
    endif()
    file(GLOB corpus CONFIGURE_DEPENDS corpus/${name}/*)
    add_test(NAME ${target} COMMAND ${target} ${corpus})
endforeach()

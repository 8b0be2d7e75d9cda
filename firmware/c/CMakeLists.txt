# A bare-metal C program with an exported filter. FILTER is the folder that `dsm export` wrote.
cmake_minimum_required(VERSION 3.16)
project(chip C)

add_subdirectory("${FILTER}" filter)
add_executable(chip chip.c)
target_compile_options(chip PRIVATE -O2 -Wall -Wextra -Werror)
target_link_options(chip PRIVATE -Wl,--gc-sections)
target_link_libraries(chip PRIVATE cart_pole_filter)

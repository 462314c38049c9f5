cmake_minimum_required(VERSION 3.18)
project(j2_model LANGUAGES Fortran)

add_library(j2 MODULE j2.f90)
set_target_properties(j2 PROPERTIES PREFIX "lib" SUFFIX ".so")
install(TARGETS j2 DESTINATION j2_model)

fc = meson.get_compiler('fortran')
if fc.get_id() != 'gcc'
  error('vareq builds with GNU Fortran, not ' + fc.get_id() + '. Install gfortran and set FC=gfortran.')
endif

# -frecursive keeps every local on the stack, which makes the code re-entrant.
common_args = ['-std=f2018', '-frecursive', '-fopenmp-simd', '-ffree-line-length-none', '-fno-semantic-interposition']
# Without this, gfortran takes log10 and its like from glibc's vector library, whose last bits differ.
common_args += '-nostdinc'
# Routines that share an interface cannot all use every argument, and `wp` is not a named C kind.
common_args += ['-Wno-unused-dummy-argument', '-Wno-c-binding-type']
if get_option('checked')
  common_args += ['-fcheck=all', '-O1', '-g']
endif

# kernel.F90 lists the modules, each named after its file.
fs = import('fs')
module_names = []
kernel_sources = []
foreach line : fs.read('kernel.F90').splitlines()
  if line.startswith('#include')
    path = line.split('"')[1]
    module_names += fs.stem(path)
    kernel_sources += files(path)
  endif
endforeach

# name: [decimal digits, lanes, highest order, flags]
# Stability, not accuracy, limits higher orders: see docs/benchmarks.md.
kernels = {
  'classic': [15, 1, 12, ['-ffp-contract=off']],
  'baseline': [15, 4, 12, []],
}
# Windows aligns the stack to 16 bytes only, and GCC spills wider registers there as if it were more.
unaligned_moves = host_machine.system() in ['windows', 'cygwin'] ? ['-Wa,-muse-unaligned-vector-move'] : []
if host_machine.cpu_family() == 'x86_64' and (unaligned_moves == [] or fc.has_multi_arguments(unaligned_moves))
  kernels += {
    'avx2': [15, 4, 12, ['-mavx2', '-mfma'] + unaligned_moves],
    'avx512': [15, 8, 12, ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma', '-mprefer-vector-width=512'] + unaligned_moves],
  }
endif
has_kind = 'program p\nreal(selected_real_kind(@0@)) :: x\ninteger :: i(merge(1, -1, digits(x) == @1@)) = [1]\nend'
if fc.compiles(has_kind.format(18, 64), name: 'x87 extended precision')
  kernels += {'extended': [18, 1, 12, []]}
endif
if fc.compiles(has_kind.format(33, 113), name: 'quad precision')
  kernels += {'quad': [33, 1, 16, []]}
endif

kernel_libraries = {}
dispatch_args = []
foreach kernel, traits : kernels
  args = common_args + traits[3] + [
    '-DKERNEL_NAME="@0@"'.format(kernel),
    '-DCLASSIC=@0@'.format(kernel == 'classic' ? 1 : 0),
    '-DDECIMAL_DIGITS=@0@'.format(traits[0]),
    '-DLANE_COUNT=@0@'.format(traits[1]),
    '-DHIGHEST_ORDER=@0@'.format(traits[2]),
  ]
  if kernel.startswith('avx') and not get_option('checked')
    # The passes of a step are too long for the default, and their calls cost a tenth of a small model's time.
    args += '--param=max-inline-insns-auto=300'
  endif
  foreach name : module_names
    args += '-Dvareq_@0@=vareq_@0@_@1@'.format(name, kernel)
  endforeach
  # Meson does not follow Fortran's includes, so a fresh copy is what triggers the rebuild.
  source = custom_target(
    input: 'kernel.F90',
    output: 'kernel_' + kernel + '.F90',
    depend_files: kernel_sources,
    command: [py, '-c', 'import shutil, sys; shutil.copyfile(*sys.argv[1:])', '@INPUT@', '@OUTPUT@'],
  )
  kernel_libraries += {kernel: static_library(kernel, source, fortran_args: args, pic: true)}
  dispatch_args += '-DHAS_' + kernel.to_upper()
endforeach

shared_library(
  'ddeabm',
  link_whole: kernel_libraries['classic'],
  link_language: 'fortran',
  install: true,
  install_dir: py.get_install_dir() / 'vareq' / 'lib',
)

numpy_paths = run_command(
  py, '-c', 'import numpy, numpy.f2py; print(numpy.get_include()); print(numpy.f2py.get_include())',
  check: true,
).stdout().strip().splitlines()

wrapper = custom_target(
  input: 'binding/_core.pyf',
  output: '_coremodule.c',
  command: [py, '-m', 'numpy.f2py', '@INPUT@', '--quiet', '--build-dir', '@OUTDIR@'],
)
fortran_object = custom_target(
  output: 'fortranobject.c',
  command: [py, '-c', 'import shutil, sys; shutil.copyfile(*sys.argv[1:])', numpy_paths[1] / 'fortranobject.c', '@OUTPUT@'],
)

linked = [static_library('binding', 'binding/binding.f90', 'estimate/rows.f90', fortran_args: common_args, pic: true)]
orbit_sources = files(
  'orbit/dual.f90', 'orbit/tables.f90', 'orbit/sky.f90', 'orbit/harmonics.f90', 'orbit/changing_harmonics.f90',
  'orbit/shadow.f90', 'orbit/forces.f90', 'orbit/dynamics.f90',
)
# They are joined, so that the arithmetic of dual numbers is inlined. Each instruction set gets its own names.
join_sources = 'import sys; suffix, output, *sources = sys.argv[1:]; text = "".join(open(f).read() for f in sources); '
join_sources += 'open(output, "w").write(text.replace("vareq_orbit_", f"vareq_orbit_{suffix}_"))'
foreach kernel : ['baseline', 'avx2']
  if kernel in kernels
    source = custom_target(
      input: orbit_sources,
      output: 'orbit_' + kernel + '.f90',
      command: [py, '-c', join_sources, kernel, '@OUTPUT@', '@INPUT@'],
    )
    linked += static_library('orbit_' + kernel, source, fortran_args: common_args + kernels[kernel][3], pic: true)
  endif
endforeach
foreach kernel, library : kernel_libraries
  linked += library
endforeach

py.extension_module(
  '_core',
  [wrapper, fortran_object, 'binding/callback.c', 'binding/dispatch.c'],
  # As flags, because Meson refuses absolute include paths into a .venv inside the source tree.
  c_args: dispatch_args + ['-I' + numpy_paths[0], '-I' + numpy_paths[1]],
  link_with: linked,
  # Our ddeabm_ must not give way to, or stand in for, another library's in the same process.
  link_args: fc.get_supported_link_arguments('-Wl,--exclude-libs,ALL'),
  link_language: 'fortran',
  install: true,
  subdir: 'vareq',
)

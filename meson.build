project('vareq', 'c', version: '0.1.0', meson_version: '>=1.3.0', default_options: ['buildtype=release'])

if not add_languages('fortran', required: false, native: false)
  error('''vareq needs the GNU Fortran compiler. Install it, then run pip again:
    Debian, Ubuntu:  sudo apt-get install gfortran
    Fedora, RHEL:    sudo dnf install gcc-gfortran
    macOS:           brew install gcc
    conda:           conda install -c conda-forge gfortran''')
endif

py = import('python').find_installation(pure: false)
subdir('fortran')

install_subdir('src/vareq', install_dir: py.get_install_dir())
install_subdir('scenarios', install_dir: py.get_install_dir() / 'vareq')

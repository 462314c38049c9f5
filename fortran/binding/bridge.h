/* Shared by the C files of the extension. f2py's module file imports NumPy's C interface. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#define NO_IMPORT_ARRAY
#define PY_ARRAY_UNIQUE_SYMBOL _npy_f2py_ARRAY_API
#include <numpy/arrayobject.h>

typedef void derivative_routine(const void *t, const void *y, void *f, void *rpar, void *ipar);

derivative_routine vareq_python_derivative, vareq_counted_derivative;

/* Python functions in the shape of DF. f2py's own callbacks leave Fortran by longjmp when Python
 * raises, and keep their state per thread, which rules out a solve inside f. */
#include "bridge.h"
#include <numpy/arrayscalars.h>

/* Passed as IPAR. src/vareq/integrate/_callback.py fills it and keeps the objects alive. */
typedef struct {
    int64_t function, extra_args, coerce, time_dtype, y_dtype, f_dtype;
    int64_t y_size, f_size, halted;
} python_call;

#define OBJECT(address) ((PyObject *)(intptr_t)(address))
#define DTYPE(address) ((PyArray_Descr *)(intptr_t)(address))

/* A copy, because the function may keep or change what it is handed. */
static PyObject *new_array(PyArray_Descr *dtype, npy_intp size, const void *data)
{
    Py_INCREF(dtype);
    PyObject *array = PyArray_NewFromDescr(&PyArray_Type, dtype, 1, &size, NULL, NULL, 0, NULL);
    if (array)
        memcpy(PyArray_DATA((PyArrayObject *)array), data, size * PyDataType_ELSIZE(dtype));
    return array;
}

/* NumPy's scalar, as SciPy passes: with a Python float, ~(t > 0) is an integer and 1/(t - t) raises. */
static PyObject *new_scalar(PyArray_Descr *dtype, const void *data)
{
    if (dtype->type_num == NPY_DOUBLE) {
        PyObject *number = PyArrayScalar_New(Double);
        if (number)
            PyArrayScalar_ASSIGN(number, Double, *(const double *)data);
        return number;
    }
    PyObject *array = new_array(dtype, 1, data);
    PyObject *scalar = array ? PySequence_GetItem(array, 0) : NULL;
    Py_XDECREF(array);
    return scalar;
}

/* Copy the usual kinds of result. Returns 0 for any other, which Python then converts. */
static int copy_plain(PyObject *result, PyArray_Descr *dtype, npy_intp size, void *f)
{
    if (PyArray_CheckExact(result)) {
        PyArrayObject *array = (PyArrayObject *)result;
        if (PyArray_DESCR(array) != dtype || PyArray_NDIM(array) != 1 || PyArray_DIM(array, 0) != size
            || !PyArray_IS_C_CONTIGUOUS(array))
            return 0;
        memcpy(f, PyArray_DATA(array), size * PyDataType_ELSIZE(dtype));
        return 1;
    }
    if (dtype->type_num != NPY_DOUBLE)
        return 0;
    double *values = f;
    if (size == 1 && PyFloat_Check(result)) {
        values[0] = PyFloat_AS_DOUBLE(result);
        return 1;
    }
    if (!(PyList_CheckExact(result) || PyTuple_CheckExact(result)) || PySequence_Fast_GET_SIZE(result) != size)
        return 0;
    for (npy_intp i = 0; i < size; i++) {
        PyObject *item = PySequence_Fast_GET_ITEM(result, i);
        int overflow = 0;
        if (PyFloat_Check(item))
            values[i] = PyFloat_AS_DOUBLE(item);
        else if (PyLong_CheckExact(item))
            values[i] = (double)PyLong_AsLongAndOverflow(item, &overflow);
        else
            return 0;
        if (overflow)
            return 0;
    }
    return 1;
}

static int copy_result(const python_call *call, PyObject *result, void *f)
{
    PyArray_Descr *dtype = DTYPE(call->f_dtype);
    if (copy_plain(result, dtype, call->f_size, f))
        return 1;
    PyObject *converted = PyObject_CallOneArg(OBJECT(call->coerce), result);
    if (!converted)
        return 0;
    memcpy(f, PyArray_DATA((PyArrayObject *)converted), call->f_size * PyDataType_ELSIZE(dtype));
    Py_DECREF(converted);
    return 1;
}

static int call_function(const python_call *call, const void *t, const void *y, void *f)
{
    enum { stack_room = 16 };
    PyObject *extra = OBJECT(call->extra_args), *on_stack[stack_room];
    Py_ssize_t count = 2 + PyTuple_GET_SIZE(extra);
    PyObject **args = count <= stack_room ? on_stack : PyMem_New(PyObject *, count);
    if (!args) {
        PyErr_NoMemory();
        return 0;
    }
    for (Py_ssize_t i = 2; i < count; i++)
        args[i] = PyTuple_GET_ITEM(extra, i - 2);
    args[0] = new_scalar(DTYPE(call->time_dtype), t);
    args[1] = args[0] ? new_array(DTYPE(call->y_dtype), call->y_size, y) : NULL;

    PyObject *result = args[1] ? PyObject_Vectorcall(OBJECT(call->function), args, count, NULL) : NULL;
    int done = result && copy_result(call, result, f);
    Py_XDECREF(result);
    Py_XDECREF(args[0]);
    Py_XDECREF(args[1]);
    if (args != on_stack)
        PyMem_Free(args);
    return done;
}

/* An exception stays pending, and f2py's wrapper raises it once Fortran has returned. Until then
 * every call gives zeros, on which any integrator soon ends its step. */
void vareq_python_derivative(const void *t, const void *y, void *f, void *rpar, void *ipar)
{
    python_call *call = ipar;
    int64_t *halted = (int64_t *)(intptr_t)call->halted;
    if (!*halted) {
        PyGILState_STATE lock = PyGILState_Ensure();
        *halted = !call_function(call, t, y, f);
        PyGILState_Release(lock);
    }
    if (*halted)
        memset(f, 0, call->f_size * PyDataType_ELSIZE(DTYPE(call->f_dtype)));
}

/* DDEABM does not count evaluations. IPAR holds a routine, its own IPAR, and the count. */
void vareq_counted_derivative(const void *t, const void *y, void *f, void *rpar, void *ipar)
{
    int64_t *counted = ipar;
    counted[2]++;
    ((derivative_routine *)(intptr_t)counted[0])(t, y, f, rpar, (void *)(intptr_t)counted[1]);
}

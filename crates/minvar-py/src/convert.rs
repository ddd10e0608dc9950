//! NumPy's arrays to nalgebra's, and back.

use minvar::nalgebra::{DMatrix, DVector};
use numpy::ndarray::Array2;
use numpy::{
    IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyList};

pub type Vector<'py> = PyReadonlyArray1<'py, f64>;
pub type Matrix<'py> = PyReadonlyArray2<'py, f64>;

pub fn vector(array: &Vector<'_>) -> DVector<f64> {
    array.as_array().to_vec().into()
}

pub fn matrix(array: &Matrix<'_>) -> DMatrix<f64> {
    let view = array.as_array();
    DMatrix::from_row_iterator(view.nrows(), view.ncols(), view.iter().copied())
}

pub fn array<'py>(py: Python<'py>, matrix: &DMatrix<f64>) -> Bound<'py, PyArray2<f64>> {
    Array2::from_shape_fn(matrix.shape(), |entry| matrix[entry]).into_pyarray(py)
}

/// One row of signals. Floats, lists of floats and plain arrays are read here, as a step's time
/// is mostly this; anything else goes through Python, which knows of names and missing values.
#[inline]
pub fn read_row(
    out: &mut Vec<f64>,
    value: Option<&Bound<'_, PyAny>>,
    what: &str,
    names: &[String],
) -> PyResult<()> {
    out.clear();
    let Some(value) = value else {
        if what == "y" {
            out.resize(names.len(), f64::NAN);
        }
        return Ok(());
    };
    if let Ok(number) = value.cast::<PyFloat>() {
        out.push(number.value());
        return Ok(());
    }
    read_several(out, value, what, names)
}

fn read_several(
    out: &mut Vec<f64>,
    value: &Bound<'_, PyAny>,
    what: &str,
    names: &[String],
) -> PyResult<()> {
    if let Ok(array) = value.cast_exact::<PyArray1<f64>>()
        && array.is_aligned()
        && let Ok(slice) = array.try_readonly()?.as_slice()
    {
        out.extend_from_slice(slice);
        return Ok(());
    }
    if let Ok(list) = value.cast_exact::<PyList>() {
        out.extend(
            list.iter()
                .map_while(|entry| entry.cast::<PyFloat>().ok().map(|number| number.value())),
        );
        if out.len() == list.len() {
            return Ok(());
        }
    }
    *out =
        value.py().import("minvar._names")?.call_method1("row", (value, what, names))?.extract()?;
    Ok(())
}

/// NumPy's dates would pass for their count of nanoseconds.
pub fn read_time(value: &Bound<'_, PyAny>, what: &str) -> PyResult<f64> {
    let kind = || value.getattr("dtype")?.getattr("kind")?.extract::<char>();
    let is_date = !value.is_instance_of::<PyFloat>() && matches!(kind(), Ok('m' | 'M'));
    let refusal = || {
        crate::MinvarError::new_err(format!(
            "{what} must be a number in the model's unit of time; only run takes dates"
        ))
    };
    value.extract().ok().filter(|_| !is_date).ok_or_else(refusal)
}

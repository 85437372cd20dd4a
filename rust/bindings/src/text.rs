//! Numbers as text, which is too slow in Python for a long log.

use numpy::PyReadonlyArray2;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

/// Lines of CSV, with the fewest digits that read back exactly. What is not finite is left blank.
#[pyfunction]
pub fn csv_lines<'py>(table: PyReadonlyArray2<'py, f64>) -> Bound<'py, PyBytes> {
    let (mut text, mut digits) = (Vec::new(), ryu::Buffer::new());
    for row in table.as_array().rows() {
        for (column, number) in row.iter().enumerate() {
            if column > 0 {
                text.push(b',');
            }
            if number.is_finite() {
                text.extend_from_slice(digits.format_finite(*number).as_bytes());
            }
        }
        text.push(b'\n');
    }
    PyBytes::new(table.py(), &text)
}

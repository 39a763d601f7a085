//! A Trace and its helpers. Each helper's result crosses as JSON, which `_trace.py` gives types.

use std::ffi::OsString;

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use serde::Serialize;
use serde_json::json;
use spanbridge::analysis::{self, Summary};
use spanbridge::cli::embed;
use spanbridge::export;
use spanbridge::table::{Cell, ColumnType, Table};
use spanbridge::trace::{Part, Turn};

fn to_json(value: impl Serialize) -> PyResult<String> {
    serde_json::to_string(&value).map_err(|error| PyValueError::new_err(error.to_string()))
}

fn list_json(values: impl Iterator<Item = impl Serialize>) -> PyResult<String> {
    to_json(values.collect::<Vec<_>>())
}

/// What `--prices` and `--no-estimates` give.
#[pyclass(frozen, module = "spanbridge._core")]
pub struct Prices(Option<analysis::Prices>);

#[pymethods]
impl Prices {
    #[new]
    fn new(py: Python<'_>, flags: Vec<OsString>) -> PyResult<Self> {
        py.detach(|| embed::prices(flags)).map(Self).map_err(PyValueError::new_err)
    }
}

#[pyclass(frozen, eq, module = "spanbridge._core")]
#[derive(PartialEq)]
pub struct Trace(pub spanbridge::Trace);

#[pymethods]
impl Trace {
    #[new]
    fn new(py: Python<'_>, json: &str) -> PyResult<Self> {
        let invalid = |error| PyValueError::new_err(format!("not a Trace: {error}"));
        py.detach(|| serde_json::from_str(json)).map(Self).map_err(invalid)
    }

    /// The text of a list of content parts.
    #[staticmethod]
    fn join_text(parts: &str) -> PyResult<String> {
        let invalid = |error| PyValueError::new_err(format!("not content parts: {error}"));
        Ok(Part::join_text(&serde_json::from_str::<Vec<_>>(parts).map_err(invalid)?))
    }

    fn to_json(&self, py: Python<'_>) -> PyResult<String> {
        py.detach(|| to_json(&self.0))
    }

    fn to_otlp(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| export::to_otlp_protobuf(&self.0))
    }

    fn to_chat(&self) -> PyResult<String> {
        to_json(analysis::to_chat(&self.0))
    }

    fn show(&self, py: Python<'_>, full: bool, color: bool) -> String {
        py.detach(|| embed::show(&self.0, full, color))
    }

    fn summary(&self, py: Python<'_>, prices: &Prices) -> PyResult<String> {
        py.detach(|| match &prices.0 {
            Some(prices) => to_json(Summary::with_prices(&self.0, prices)),
            None => to_json(Summary::of(&self.0)),
        })
    }

    /// Each column's name, and whether it holds microseconds since 1970.
    #[staticmethod]
    fn columns(rows: &str) -> PyResult<Vec<(&'static str, bool)>> {
        let columns = table(rows)?.columns().into_iter();
        Ok(columns.map(|column| (column.name, column.kind == ColumnType::Time)).collect())
    }

    fn rows(&self, py: Python<'_>, rows: &str, prices: &Prices) -> PyResult<Vec<Vec<Py<PyAny>>>> {
        let table = table(rows)?;
        let value = |cell| match cell {
            Cell::Text(text) => text.into_py_any(py),
            Cell::Integer(number) | Cell::Time(number) => number.into_py_any(py),
            Cell::Float(number) => number.into_py_any(py),
            Cell::Boolean(flag) => flag.into_py_any(py),
            _ => Ok(py.None()),
        };
        let rows = py.detach(|| table.rows(&self.0, prices.0.as_ref()));
        rows.into_iter().map(|row| row.into_iter().map(value).collect()).collect()
    }

    fn tool_calls(&self, sub_agents: bool) -> PyResult<String> {
        to_json(if sub_agents { self.0.all_tool_calls() } else { self.0.tool_calls() })
    }

    fn retrievals(&self) -> PyResult<String> {
        to_json(self.0.retrievals())
    }

    fn trace_id(&self) -> Option<&str> {
        self.0.trace_id()
    }

    /// On a child trace, the id, name and type of its span.
    fn span(&self) -> (Option<&str>, Option<&str>, Option<&str>) {
        (self.0.span_id.as_deref(), self.0.span_name.as_deref(), self.0.span_type.as_deref())
    }

    fn first_system_prompt(&self) -> Option<String> {
        self.0.first_system_prompt()
    }

    fn last_user_text(&self) -> Option<String> {
        self.0.last_user_text()
    }

    fn last_assistant_text(&self) -> Option<String> {
        self.0.last_assistant_text()
    }

    fn spans(&self) -> Vec<Self> {
        self.0.spans().into_iter().map(Self).collect()
    }

    fn metadata(&self) -> PyResult<String> {
        to_json(&self.0.metadata)
    }

    fn extra(&self, key: &str) -> PyResult<String> {
        to_json(self.0.extra(key))
    }

    fn items(&self) -> PyResult<String> {
        to_json(&self.0.items)
    }

    fn events(&self) -> PyResult<String> {
        to_json(self.0.events())
    }

    fn diagnostics(&self) -> PyResult<String> {
        to_json(self.0.diagnostics())
    }

    fn preamble(&self) -> PyResult<String> {
        to_json(self.0.preamble())
    }

    fn conversation_items(&self) -> PyResult<String> {
        to_json(self.0.conversation_items())
    }

    fn system_messages(&self) -> PyResult<String> {
        list_json(self.0.system_messages())
    }

    fn user_messages(&self) -> PyResult<String> {
        list_json(self.0.user_messages())
    }

    fn assistant_messages(&self) -> PyResult<String> {
        list_json(self.0.assistant_messages())
    }

    fn function_outputs(&self) -> PyResult<String> {
        list_json(self.0.function_outputs())
    }

    fn function_output(&self, call_id: &str) -> PyResult<String> {
        to_json(self.0.function_output(call_id))
    }

    fn function_call_pairs(&self) -> PyResult<String> {
        to_json(self.0.function_call_pairs())
    }

    fn turns(&self) -> PyResult<String> {
        let parts = |turn: Turn<'_>| {
            json!([turn.user_message, turn.assistant_items, turn.function_call_pairs()])
        };
        list_json(self.0.turns().into_iter().map(parts))
    }

    fn plain_messages(&self) -> PyResult<String> {
        to_json(analysis::plain_messages(&self.0))
    }

    fn model_calls(&self, prices: &Prices) -> PyResult<String> {
        list_json(self.0.model_calls().map(|it| {
            json!({
                "id": it.event.id,
                "span_id": it.event.span_id,
                "model": it.model(),
                "request_model": it.request_model(),
                "provider": it.provider(),
                "response_id": it.response_id(),
                "finish_reason": it.finish_reason(),
                "total_time": it.call.total_time,
                "error": it.call.error,
                "tokens": it.tokens(),
                "cost": prices.0.as_ref().map_or(it.cost(), |prices| it.cost_with_prices(prices)),
                "input_context": it.call.input_context,
                "output_items": it.call.output_items,
            })
        }))
    }
}

fn table(rows: &str) -> PyResult<Table> {
    match rows {
        "runs" => Ok(Table::Runs),
        "calls" => Ok(Table::Calls),
        "tools" => Ok(Table::Tools),
        _ => Err(PyValueError::new_err(format!("rows={rows:?} is not runs, calls or tools"))),
    }
}

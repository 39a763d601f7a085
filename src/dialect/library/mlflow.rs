//! MLflow Tracing, in which every value is JSON text.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["mlflow."],
    keys: &[
        (Label, &["mlflow.spanType"]),
        (Input, &["mlflow.spanInputs"]),
        (Output, &["mlflow.spanOutputs"]),
        (Transcript, &["mlflow.chat.messages"]),
        (Provider, &["mlflow.llm.provider"]),
        (RequestModel, &["mlflow.llm.model"]),
        (ToolDefinitions, &["mlflow.chat.tools"]),
        (Usage, &["mlflow.chat.tokenUsage"]),
        (Cost, &["mlflow.llm.cost"]),
        (Session, &["mlflow.trace.session"]),
        (User, &["mlflow.trace.user"]),
    ],
    capture_hint: "switch on autolog for the model client",
    ..Dialect::EMPTY
};

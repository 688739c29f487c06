//! Stands in for `container` where that feature is off, to save compiling a client for container engines.

use sqlx::postgres::PgConnectOptions;

use crate::Error;
use crate::server::Durability;

pub(crate) struct Container {
    pub options: PgConnectOptions,
}

pub(crate) fn image() -> String {
    "an image".to_owned()
}

pub(crate) async fn check_engine(_image: &str) -> Result<(), Error> {
    Err(feature_is_off())
}

impl Container {
    pub async fn start(_image: &str, _: Durability) -> Result<Self, Error> {
        Err(feature_is_off())
    }
}

fn feature_is_off() -> Error {
    Error("this workspace is built without support for containers".to_owned())
}

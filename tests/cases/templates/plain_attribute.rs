//! A `#[transaction]` that changes nothing, for the copy of an application on plain sqlx.

use proc_macro::TokenStream;

#[proc_macro_attribute]
pub fn transaction(_options: TokenStream, function: TokenStream) -> TokenStream {
    function
}

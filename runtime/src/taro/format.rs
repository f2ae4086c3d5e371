//! How Taro values print.

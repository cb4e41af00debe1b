// Package roundtrip checks, through the libraries' exported names alone, that any value
// either fails to encode or is read back the same.
package roundtrip

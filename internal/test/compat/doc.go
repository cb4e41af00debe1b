// Package compat holds the record of the exported Go API and the control API, and a test
// that fails if anything in it is changed or removed.
package compat

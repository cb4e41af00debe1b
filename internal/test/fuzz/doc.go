// Package fuzz holds the fuzz tests of the parsers that other packages export. Each wants no
// panic, no allocation out of proportion, and that what decodes encodes back to the same meaning.
package fuzz

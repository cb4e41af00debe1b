// Package wiretest helps tests write packets as the specifications draw them.
package wiretest

import (
	"encoding/hex"
	"strings"
)

// Hex returns the bytes that s spells, ignoring white space. It panics on a
// mistyped vector.
func Hex(s string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	if err != nil {
		panic(err)
	}
	return b
}

package event

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
)

// A Run tells one process's events from another's. It is random, since a clock can be set back.
type Run uint64

// NewRun returns one that no other process has.
func NewRun() Run { return Run(rand.Uint64()) }

func (r Run) String() string { return fmt.Sprintf("%016x", uint64(r)) }

// A Cursor is the place of an event.
type Cursor struct {
	Run Run
	// Sequence counts the run's events from 1.
	Sequence uint64
}

func (c Cursor) String() string { return fmt.Sprintf("%v-%d", c.Run, c.Sequence) }

// ParseCursor is the inverse of String.
func ParseCursor(s string) (Cursor, error) {
	before, after, _ := strings.Cut(s, "-")
	run, runErr := strconv.ParseUint(before, 16, 64)
	sequence, err := strconv.ParseUint(after, 10, 64)
	if runErr != nil || err != nil || len(before) != 16 {
		return Cursor{}, fmt.Errorf("%q is not the cursor of an event; `lspoam watch --json` gives one with each", s)
	}
	return Cursor{Run(run), sequence}, nil
}

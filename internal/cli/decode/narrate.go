package decode

import (
	"slices"
)

// This file draws conclusions from a packet and those before it.

// narrate updates the sender's end, and returns the notes to put under the packet.
func (s seat) narrate(r *record) (notes []string) {
	s.end().count(r.message)
	switch m := r.message.(type) {
	case *echo:
		notes = append(notes, news(&s.agreed, verdict(m)))
	case control:
		notes = s.narrateControl(m, r.time)
	case faultMessage:
		if s.end().fault = m; m.Removed {
			s.end().fault = faultMessage{}
		}
	}
	return slices.DeleteFunc(notes, func(note string) bool { return note == "" })
}

// news returns a note unless it was the latest of its kind.
func news(latest *string, note string) string {
	if note == "" || note == *latest {
		return ""
	}
	*latest = note
	return note
}

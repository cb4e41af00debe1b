package decode

import (
	"slices"
)

// This file draws conclusions from a packet and those before it.

// narrate updates the sender's end, and returns the notes to put under the packet.
func (s endpoint) narrate(r *record) (notes []string) {
	s.end().count(r.message)
	switch m := r.message.(type) {
	case *echo:
		notes = append(notes, ifChanged(&s.agreed, bootstrapResult(m)))
	case control:
		notes = s.narrateControl(m, r.time)
	case faultMessage:
		s.end().fault = m
		if m.Removed {
			s.end().fault = faultMessage{}
		}
	}
	return slices.DeleteFunc(notes, func(note string) bool { return note == "" })
}

// ifChanged stores a note in latest and returns it. It returns "" if latest had that note already.
func ifChanged(latest *string, note string) string {
	if note == "" || note == *latest {
		return ""
	}
	*latest = note
	return note
}

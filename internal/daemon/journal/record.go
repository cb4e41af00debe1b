// Package journal keeps a node's events on the disk, as lines of JSON in a few files.
//
// Each line is an event as the API gives it, or a mark that tells of the journal itself. A
// Recorder writes them on a goroutine of its own, so nothing waits for the disk.
package journal

import (
	"strings"
	"time"

	"github.com/segmentio/encoding/json"

	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

// Kinds of mark. Their names are part of the format, and all begin with markPrefix.
const (
	markPrefix = "journal-"

	Started event.Kind = markPrefix + "started"
	// Stopped has the cursor of the process's last event.
	Stopped event.Kind = markPrefix + "stopped"
	// Crashed is written by the next process, with the last time at which this one was seen to run.
	Crashed event.Kind = markPrefix + "crashed"
	// Lost has the time from which events are missing.
	Lost event.Kind = markPrefix + "lost"
	// Paused ends a time, from its Since, in which the process did not get to run.
	Paused event.Kind = markPrefix + "paused"
	// Checkpoint has every session as it was at its cursor, so that a reader needs no older file.
	Checkpoint event.Kind = markPrefix + "checkpoint"
	// ClockStepped says that the earlier times are off by its Step.
	ClockStepped event.Kind = markPrefix + "clock-stepped"
	// Damaged is never written. A reader gives it, with no time, for a line that it cannot read.
	Damaged event.Kind = markPrefix + "damaged"
)

// A Record is a mark, or as much of an event as a history needs.
type Record struct {
	Time   time.Time  `json:"time"`
	Kind   event.Kind `json:"kind"`
	Cursor string     `json:"cursor,omitempty"`
	Session
	Previous string `json:"previous_state,omitempty"`
	Group    *Group `json:"group,omitempty"`

	Sessions []Session     `json:"sessions,omitempty"`
	Step     time.Duration `json:"step_ns,omitempty"`
}

// A Group is the part of a record that only a protection group's event has.
type Group struct {
	Active         []string `json:"active"`
	PreviousActive []string `json:"previous_active"`
}

// IsMark reports whether the record is no event.
func (r *Record) IsMark() bool { return strings.HasPrefix(string(r.Kind), markPrefix) }

// A Session has the words of the API.
type Session struct {
	Name       string      `json:"name,omitempty"`
	Role       status.Role `json:"role,omitempty"`
	Local      uint32      `json:"local_discriminator,omitempty"`
	State      string      `json:"state,omitempty"`
	Defects    []string    `json:"defects,omitempty"`
	SignalFail bool        `json:"signal_fail,omitempty"`
	Alarm      bool        `json:"alarm,omitempty"`
	Reason     string      `json:"reason,omitempty"`
	// Since is in a checkpoint, for a session with a defect, and in a Paused mark.
	Since time.Time `json:"since,omitzero"`
}

func checkpointOf(at time.Time, sessions []status.Info) *Record {
	r := &Record{Time: at, Kind: Checkpoint, Sessions: make([]Session, len(sessions))}
	for i := range sessions {
		s := &sessions[i]
		r.Sessions[i] = Session{Name: s.Name, Role: s.Role, Local: uint32(s.Local), State: s.State.String(), SignalFail: s.SignalFail, Alarm: s.Alarm}
		if s.Defects != 0 {
			r.Sessions[i].Defects, r.Sessions[i].Reason, r.Sessions[i].Since = s.Defects.Names(), s.Reason, s.Since.UTC()
		}
	}
	return r
}

// shift moves all of the record's times.
func (r *Record) shift(by time.Duration) {
	r.Time = r.Time.Add(by)
	r.Session.shift(by)
	for i := range r.Sessions {
		r.Sessions[i].shift(by)
	}
}

func (s *Session) shift(by time.Duration) {
	if !s.Since.IsZero() {
		s.Since = s.Since.Add(by)
	}
}

func (r *Record) line() []byte {
	r.Time = r.Time.UTC()
	line, _ := json.Marshal(r) // it fails only for a year past 9999
	return line
}

func parse(line []byte) (r Record, ok bool) {
	err := json.Unmarshal(line, &r)
	return r, err == nil && r.Kind != "" && !r.Time.IsZero()
}

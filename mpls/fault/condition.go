package fault

import (
	"time"

	"github.com/lspoam/lspoam/mpls"
)

// burst is how many messages of a kind go one second apart (sections 5.1 and 5.2).
const burst = 3

// A Sender reports one type of condition on one path. Its zero value is silent.
// After Raise or Clear, call Transmit at once, and again at each time it returns.
type Sender struct {
	message Message // its Type is zero while silent
	sent    int     // since the message last changed
}

// Raise starts to report m, and returns whether the message has changed. The refresh timer
// stays the same for as long as the condition lasts.
func (s *Sender) Raise(m Message) bool {
	if s.raised() {
		m.Refresh = s.message.Refresh
	}
	if m == s.message {
		return false
	}
	*s = Sender{message: m}
	return true
}

// Clear ends the condition, and says whether there was one. With the R flag, which
// needs the message to have an Interface, the receiver is told. Without it, the
// receiver's timer runs out.
func (s *Sender) Clear(withRFlag bool) bool {
	if !s.raised() {
		return false
	}
	s.message.Removed, s.sent = true, 0
	if !withRFlag {
		*s = Sender{}
	}
	return true
}

func (s *Sender) raised() bool { return s.message.Type != 0 && !s.message.Removed }

// Transmit returns the message to send now, and how long it is to the next call.
// It returns false when there is no more to send.
func (s *Sender) Transmit() (Message, time.Duration, bool) {
	if s.message.Type == 0 || s.message.Removed && s.sent == burst {
		return Message{}, 0, false
	}
	s.sent = min(s.sent+1, burst)
	if s.sent < burst || s.message.Removed {
		return s.message, time.Second, true
	}
	return s.message, s.message.Refresh, true
}

// A Receiver holds one type of condition on one path (section 5.3). Its zero value
// has none.
type Receiver struct {
	last    Message
	expires time.Time
}

// Receive takes a message of the receiver's type.
func (r *Receiver) Receive(now time.Time, m Message) {
	switch {
	case !m.Removed:
		if _, stands := r.Condition(now); stands && m.Interface == (mpls.IFID{}) {
			m.Interface = r.last.Interface
		}
		r.last, r.expires = m, now.Add(m.Refresh*7/2)
	case m.Interface == r.last.Interface:
		*r = Receiver{}
	}
}

// Condition returns the latest report of the condition, if the condition is still active.
func (r *Receiver) Condition(now time.Time) (Message, bool) { return r.last, now.Before(r.expires) }

// Expires returns when the condition clears unless it is refreshed.
func (r *Receiver) Expires() time.Time { return r.expires }

package fault

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

const s = time.Second

var here = mpls.IFID{Node: 0xc0000201, Number: 5}

func TestMessagesMatchRFC6427(t *testing.T) {
	for wire, m := range map[string]Message{
		"10 01 00 01 00": {Type: AIS, Refresh: s},
		"10 01 02 14 10 01 08 c0000201 00000005 02 04 0000fde8": {Type: AIS, LinkDown: true, Refresh: 20 * s, Interface: here, Global: 65000},
		"10 02 01 05 0a 01 08 c0000201 00000005":                {Type: LKR, Removed: true, Refresh: 5 * s, Interface: here},
	} {
		want := wiretest.Hex(wire)
		if got := m.Append(nil); !bytes.Equal(got, want) {
			t.Errorf("%+v: %x", m, got)
		}
		if got, err := Parse(append(want, 0, 0, 0)); got != m {
			t.Errorf("%s with a link's padding: %+v, %v", wire, got, err)
		}
		for n := range want {
			if _, err := Parse(want[:n]); !errors.Is(err, ErrMalformed) {
				t.Errorf("%x: %v", want[:n], err)
			}
		}
	}
}

func TestParseIgnoresWhatIsReservedAndRefusesWhatIsUnknown(t *testing.T) {
	if got, err := Parse(wiretest.Hex("1f 02 fe 01 03 f8 01 00")); got != (Message{Type: LKR, Refresh: s}) {
		t.Errorf("reserved bits, L on an LKR and an unknown TLV: %+v, %v", got, err)
	}
	for _, wire := range []string{"20 01 00 01 00", "10 00 00 01 00", "10 03 00 01 00", "10 01 00 00 00", "10 01 00 15 00", "10 01 00 01 02 01 08", "10 01 00 01 03 02 01 00", "10 01 00 01 01 09"} {
		if _, err := Parse(wiretest.Hex(wire)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", wire, err)
		}
	}
}

// gaps returns the wait after each of up to five messages, which must all be want.
func gaps(t *testing.T, sender *Sender, want Message) (all []time.Duration) {
	t.Helper()
	for range 5 {
		m, wait, ok := sender.Transmit()
		if !ok {
			break
		}
		if all = append(all, wait); m != want {
			t.Errorf("sent %+v, want %+v", m, want)
		}
	}
	return all
}

func TestSenderRepeatsThriceThenRefreshesThenClearsThrice(t *testing.T) {
	var sender Sender
	m := Message{Type: AIS, Refresh: 20 * s, Interface: here}
	sender.Raise(m)
	if got := gaps(t, &sender, m); !slices.Equal(got, []time.Duration{s, s, 20 * s, 20 * s, 20 * s}) {
		t.Errorf("raised: %v", got)
	}
	if sender.Raise(Message{Type: AIS, Refresh: s, Interface: here}) {
		t.Error("the refresh timer changed within one incident")
	}
	sender.Clear(true)
	m.Removed = true
	if got := gaps(t, &sender, m); !slices.Equal(got, []time.Duration{s, s, s}) || sender.Clear(true) {
		t.Errorf("cleared: %v", got)
	}

	m.Removed = false
	sender.Raise(m)
	sender.Clear(true)
	if sender.Raise(m); len(gaps(t, &sender, m)) != 5 {
		t.Error("a new fault did not end the clearing")
	}
	if sender.Clear(false); gaps(t, &sender, m) != nil {
		t.Error("it sent after a clearing without the R flag")
	}
}

func TestReceiverClearsByTimerOrByTheSameInterface(t *testing.T) {
	var r Receiver
	start := time.Unix(1000, 0)
	stands := func(after time.Duration) bool { _, ok := r.Condition(start.Add(after)); return ok }
	r.Receive(start, Message{Type: AIS, Refresh: 2 * s, Interface: here})
	if !stands(7*s-1) || stands(7*s) {
		t.Error("it does not last 3.5 refresh timers")
	}
	r.Receive(start.Add(s), Message{Type: AIS, Refresh: 2 * s})
	r.Receive(start.Add(s), Message{Type: AIS, Refresh: 2 * s, Removed: true, Interface: mpls.IFID{Node: 9, Number: 5}})
	if !stands(8*s - 1) {
		t.Error("a refresh did not count, or another interface cleared it")
	}
	if r.Receive(start.Add(s), Message{Type: AIS, Refresh: 2 * s, Removed: true, Interface: here}); stands(s) {
		t.Error("its own interface did not clear it")
	}
}

package restart

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/steady"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/oamtlv"
)

var (
	fast = bfd.Timers{DesiredMinTx: 10 * time.Millisecond, RequiredMinRx: 10 * time.Millisecond, DetectMult: 3}
	slow = bfd.Timers{DesiredMinTx: time.Second, RequiredMinRx: time.Second, DetectMult: 3}
)

func up(my, your bfd.Discriminator, t bfd.Timers) []byte {
	return (&bfd.Packet{State: bfd.Up, My: my, Your: your, Timers: t}).Append(nil)
}

func storedWith(t bfd.Timers) session.Saved {
	return session.Saved{Status: bfd.Status{Local: 1, State: bfd.Up, Peer: bfd.Peer{Discriminator: 2}}, Agreed: oamtlv.Agreement{Timers: t}}
}

func TestSurvivorIsThrottledOnlyIfItSendsSlowerThanItsTerms(t *testing.T) {
	held := bfd.Timers{DesiredMinTx: 2 * time.Second, RequiredMinRx: fast.RequiredMinRx, DetectMult: 255}
	for _, row := range []struct {
		terms, sent bfd.Timers
		want        bool
	}{{fast, fast, false}, {fast, slow, true}, {slow, slow, false}, {fast, held, false}} {
		s, ok := catchUp(storedWith(row.terms), &steady.Survivor{Sent: up(1, 2, row.sent), Heard: up(2, 1, fast)})
		if !ok || s.Saved.Status.Throttled != row.want {
			t.Errorf("%+v: %+v", row, s.Saved)
		}
	}
}

func TestSurvivorGoesOnWithTheKeyAndSequenceNumberOfItsPacket(t *testing.T) {
	key, err := bfd.NewKey(bfd.KeyedMD5, 8, []byte("next"))
	if err != nil {
		t.Fatal(err)
	}
	stored := storedWith(fast)
	stored.Key = &oamtlv.Auth{Type: bfd.KeyedSHA1, KeyID: 7}
	s, ok := catchUp(stored, &steady.Survivor{Sent: key.Sign(up(1, 2, fast), 12345), Heard: up(2, 1, fast)})
	if !ok || *s.Saved.Key != (oamtlv.Auth{Type: bfd.KeyedMD5, KeyID: 8}) || s.Saved.Status.Sequence != 12345 || stored.Key.KeyID != 7 {
		t.Errorf("%+v", s.Saved)
	}
}

func TestPacketsOfAnotherSessionResumeNothing(t *testing.T) {
	for name, s := range map[string]steady.Survivor{
		"another peer":  {Sent: up(1, 3, fast), Heard: up(3, 1, fast)},
		"a key":         {Sent: bfd.IntegrityKey().Sign(up(1, 2, fast), 1), Heard: up(2, 1, fast)},
		"cut short":     {Sent: up(1, 2, fast)[:20], Heard: up(2, 1, fast)},
		"nothing heard": {Sent: up(1, 2, fast)},
	} {
		if _, ok := catchUp(storedWith(fast), &s); ok {
			t.Error(name)
		}
	}
}

package loop

import (
	"bytes"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
)

// hear gives each of those sessions a packet in that state.
func (o *offline) hear(first, last bfd.Discriminator, state bfd.State) {
	for local := first; local <= last; local++ {
		p := bfd.Packet{State: state, My: 7, Your: local, Timers: bfd.Timers{DesiredMinTx: time.Second, RequiredMinRx: time.Second, DetectMult: 3}}
		o.Update(local, func(s *bfd.Session) { s.Receive(0, &p, p.Append(nil)) })
	}
}

func TestRecordingsStayBoundedWhenAllSessionsFail(t *testing.T) {
	const count = 10_000
	o := newOffline()
	o.addAll(count, sharedTransports["interface"])
	o.hear(1, count, bfd.Init)
	o.hear(1, count-1, bfd.Down)
	if all := o.Recordings(); all.Downs != count-1 || len(all.Latest) != maxRecordings || all.Latest[0].Local != 1 {
		t.Fatalf("%d recordings of %d Downs", len(all.Latest), all.Downs)
	}

	o.recorder.latest[0].Down = o.now.Add(-recordingTenure)
	o.hear(count, count, bfd.Down)
	if all := o.Recordings().Latest; len(all) != maxRecordings || all[0].Local != 2 || all[maxRecordings-1].Local != count {
		t.Errorf("the oldest did not make room: %d recordings, from %v", len(all), all[0].Local)
	}
	if o.removeAll(count); len(o.recorder.open) != 0 {
		t.Errorf("%d sessions that have gone are still held", len(o.recorder.open))
	}
}

func TestALongOutageLeavesRoomForItsEnd(t *testing.T) {
	o := newOffline()
	o.addAll(2, sharedTransports["interface"])
	o.hear(1, 2, bfd.Init)
	o.Retire(2) // which is no Down
	o.hear(1, 1, bfd.Down)
	for range 10 * maxPackets {
		o.Update(1, (*bfd.Session).SendNow)
	}
	o.hear(1, 1, bfd.Init)
	o.Update(1, (*bfd.Session).SendNow)
	all := o.Recordings().Latest
	if len(all) != 1 || len(all[0].Packets) != firstPackets+1 || bfd.State(all[0].Packets[firstPackets].head[1]>>6) != bfd.Up {
		t.Errorf("%+v", all)
	}
}

func TestNoAuthenticationDataIsRecorded(t *testing.T) {
	secret := []byte("0123456789abcdef")
	for typ, kept := range map[bfd.AuthType]int{bfd.SimplePassword: 27, bfd.KeyedMD5: 32, bfd.MeticulousKeyedSHA1: 32} {
		key, err := bfd.NewKey(typ, 1, secret)
		if err != nil {
			t.Fatal(err)
		}
		packet := key.Sign(new(bfd.Packet).Append(nil), 9)
		if got := new(recorder).blanked(packet, nil); !bytes.Equal(got, append(packet[:kept:kept], make([]byte, len(packet)-kept)...)) {
			t.Errorf("%v: %x", typ, got)
		}
	}
}

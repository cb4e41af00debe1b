package bfd_test

import (
	"fmt"
	"log"
	"math/rand/v2"
	"time"

	"github.com/lspoam/lspoam/bfd"
)

// Two sessions come Up, and then the path between them is cut.
func Example() {
	timers := bfd.Timers{DesiredMinTx: 10 * time.Millisecond, RequiredMinRx: 10 * time.Millisecond, DetectMult: 3}
	var ends [2]bfd.Session
	for i := range ends {
		var err error
		if ends[i], err = bfd.NewSession(bfd.Config{Local: bfd.Discriminator(i + 1), Timers: timers}, rand.Uint32()); err != nil {
			log.Fatal(err)
		}
	}

	var now bfd.Instant
	run := func(d time.Duration, cut bool) {
		for end := now.Add(d); now < end; now = now.Add(time.Millisecond) {
			for i := range ends {
				ends[i].Expire(now)
				var p bfd.Packet
				if raw, verdict := p.Parse(ends[i].Transmit(nil, now, rand.Uint32())); verdict == bfd.Accepted && !cut {
					ends[1-i].Receive(now, &p, raw)
				}
			}
		}
		s := ends[0].Status()
		fmt.Println(s.State, s.Diag, s.DetectTime)
	}
	run(2*time.Second, false)
	run(50*time.Millisecond, true)
	// Output:
	// up none 30ms
	// down control-expiry 30ms
}

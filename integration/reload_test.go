package integration

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

// edit replaces text in the daemon's config file.
func (d *daemon) edit(oldNew ...string) {
	d.t.Helper()
	text, err := os.ReadFile(d.config)
	must(d.t, err)
	must(d.t, os.WriteFile(d.config, []byte(strings.NewReplacer(oldNew...).Replace(string(text))), 0o644))
}

func (p *process) awaitPrinted(want string) {
	p.t.Helper()
	eventually(p.t, func() error {
		if !strings.Contains(p.printed(), want) {
			return fmt.Errorf("%q was not printed", want)
		}
		return nil
	})
}

func neverDown(s session) bool { return s.State == "up" && s.Downs == 0 && len(s.Defects) == 0 }

// loopbackPair has A monitor the path p with key 7, at 100 ms × 9.
func loopbackPair(t *testing.T, moreOfA string) (a, b *daemon) {
	const key = "keys: [{id: 7, type: meticulous-keyed-sha1, secret: hunter2}]\n"
	subnet := loopbackSubnet()
	b = startDaemon(t, nil, loopbackConfig(t, subnet+"2", key+"paths: [{name: p, fec: 'ldp:192.0.2.2/32', in: {label: 100}}]"))
	a = startDaemon(t, nil, loopbackConfig(t, subnet+"1", fmt.Sprintf(`%s%s
paths:
  - {name: p, fec: 'ldp:192.0.2.2/32', out: {link: overlay, next_hop: %s2, labels: [100]}, monitor: {interval: 100ms, multiplier: 9, key: 7}}
`, key, moreOfA, subnet)))
	a.await(1, isUp)
	b.await(1, isUp)
	return a, b
}

func TestReloadByCommandAndBySignal(t *testing.T) {
	t.Parallel()
	a, b := loopbackPair(t, "")
	a.run("reload").expect(t, 0, "nothing changed")

	a.edit("interval: 100ms", "interval: 110")
	a.run("reload").expect(t, 2, "paths[0].monitor.interval", "nothing has changed")
	a.edit("interval: 110", "interval: 110ms", "accept:", "realtime_priority: 3\naccept:")
	a.run("reload").expect(t, 1, "realtime_priority needs a restart")
	a.edit("realtime_priority: 3", "", "hunter2", "hunter3")
	a.run("reload").expect(t, 0, "set      keys", "changed  p")
	b.await(1, func(s session) bool { return s.DetectTime == 990_000 })
	a.await(1, func(s session) bool { return strings.Contains(s.Reason, "keeps the old key") })

	b.edit("hunter2", "hunter3")
	must(t, b.Process.Signal(syscall.SIGHUP))
	for _, d := range []*daemon{a, b} {
		d.await(1, func(s session) bool { return neverDown(s) && s.Reason == "" })
	}
	if b.awaitPrinted("reloaded"); strings.Contains(a.printed()+b.printed(), "hunter") {
		t.Error("a secret was logged")
	}
}

func TestKeyRollsOverWithBIRD(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	sessions := []adjacency{{"198.51.100.2", "198.51.100.1", "eth0", "meticulous-keyed-sha1"}}
	bird := newBIRD(hostB, mirrored(sessions))
	bird.start()
	d := startDaemon(t, hostA, writeConfig(t, peersConfig(sessions)))
	d.await(1, upAt(100*time.Millisecond))

	d.edit("id: 0", "id: 9", "key: 0", "key: 9", "s3cret", "n3wer")
	d.run("reload").expect(t, 0)
	text, err := os.ReadFile(bird.file("conf"))
	must(t, err)
	bird.configure(strings.NewReplacer("id 0;", "id 9;", "s3cret", "n3wer").Replace(string(text)))
	bird.birdc("configure").expect(t, 0, "Reconfigured")
	eventually(t, func() error {
		if shown := d.run("show", "198.51.100.2").stdout; strings.Contains(shown, "key 0") || strings.Contains(shown, "old key") {
			return errors.New(shown)
		}
		return nil
	})
	d.await(1, neverDown)
	if up, downs := bird.count(); up != 1 || downs != 0 {
		t.Errorf("BIRD: %d up, %d downs", up, downs)
	}
}

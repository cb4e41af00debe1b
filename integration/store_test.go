package integration

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/daemon/store"
)

// bind adds an egress's binding.
func (d *daemon) bind(name string, label int) result {
	return d.run("bootstrap", name, "--fec", fmt.Sprintf("ldp:10.0.0.%d/32", label%256), "--in-label", fmt.Sprint(label))
}

func (d *daemon) pathNames() (names string) {
	var list struct{ Paths []struct{ Name string } }
	must(d.t, json.Unmarshal([]byte(d.run("paths", "--json").expect(d.t, 0).stdout), &list))
	for _, p := range list.Paths {
		names += p.Name + " "
	}
	return strings.TrimSpace(names)
}

func TestWhatTheAPIChangedSurvivesAKill(t *testing.T) {
	t.Parallel()
	state := scratch(t)
	a, b := loopbackPair(t, "state_dir: "+state)
	a.bind("kept", 200).expect(t, 0)
	a.bind("removed", 201).expect(t, 0)
	a.run("teardown", "removed").expect(t, 0)
	_, err := client.New(a.socket).SetPaths(t.Context(), &api.SetPathsRequest{Source: "bgp", Paths: []*api.Path{
		{Name: "signalled", Fec: "bgp:192.0.2.7/32", In: &api.In{Label: new(uint32(202))}},
	}})
	must(t, err)
	a.run("disable", "p").expect(t, 0, "p is now disabled")
	b.bind("unstored", 200).expect(t, 0)
	for _, d := range []*daemon{a, b} {
		d.signal(syscall.SIGKILL)
		d.start(t)
	}
	if x, y := a.pathNames(), b.pathNames(); x != "kept p signalled" || y != "p" {
		t.Errorf("with a store: %s; without: %s", x, y)
	}
	a.await(1, func(s session) bool { return s.State == "admin-down" })
	a.run("enable", "p").expect(t, 0)
	a.await(1, isUp)

	other := loopbackConfig(t, loopbackSubnet()+"1", "state_dir: "+state)
	lspoam(t, "daemon", "-c", other, "--socket", scratch(t)+"/sock").expect(t, 1, "in use by another daemon")
	a.run("restart", "--exit").expect(t, 0)
	a.signal(0)
	files, _ := filepath.Glob(state + "/*")
	for _, file := range files {
		if text, _ := os.ReadFile(file); strings.Contains(string(text), "hunter2") {
			t.Errorf("%s holds the secret", file)
		}
	}
}

func TestFullDiskFailsTheCallAndNoSession(t *testing.T) {
	t.Parallel()
	state := scratch(t)
	need(t, "root, to mount a small file system", unix.Mount("tmpfs", state, "tmpfs", 0, "size=64k"))
	t.Cleanup(func() { must(t, unix.Unmount(state, unix.MNT_DETACH)) })
	a, b := loopbackPair(t, "state_dir: "+state)
	ballast := filepath.Join(state, "ballast")
	if err := os.WriteFile(ballast, make([]byte, 1<<17), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
	a.bind("more", 200).expect(t, 1, "nothing was changed", "no space left")
	a.run("restart").expect(t, 1, "no space left")
	if names := a.pathNames(); names != "p" {
		t.Error(names)
	}
	b.await(1, func(s session) bool { return neverDown(s) && isUp(s) })
	must(t, os.Remove(ballast))
	a.bind("more", 200).expect(t, 0)
}

// testdata/store1 was written by the first version that had a store. It must never change.
func TestStoreOfFormat1OpensWhole(t *testing.T) {
	t.Parallel()
	h, _ := twoHosts(t)
	dir := scratch(t)
	must(t, os.CopyFS(dir, os.DirFS("testdata/store1")))
	renewHandover(t, dir+"/state")
	d := startDaemon(t, h, dir+"/config.yaml")
	d.run("paths").expect(t, 0, "ldp:192.0.2.2/32", "static-lsp:", "bgp:192.0.2.7/32", "l2tp")
	d.run("discriminators").expect(t, 0, "admin-down")
	d.run("show", "added").expect(t, 0, "local 841201020, remote 3334508950", "key 7", "cc, cv, fault, delay")
	d.run("show", "signalled").expect(t, 0, "local 2572752524, remote 295130345")
	if names := d.pathNames(); names != "added disabled locked signalled tunnel" || strings.Contains(d.printed(), "not resumed") {
		t.Error(names)
	}
	d.run("disable", "disabled").expect(t, 0, "already")
	d.run("lock", "locked").expect(t, 0, "already")
}

// renewHandover makes the saved sessions as fresh as if their process had just ended.
func renewHandover(t *testing.T, dir string) {
	s, records, err := store.Open(dir)
	must(t, err)
	defer s.Close()
	var handover map[string]json.RawMessage
	must(t, json.Unmarshal(records[slices.IndexFunc(records, func(r store.Record) bool { return r.Kind == store.Handover })].Data, &handover))
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	must(t, err)
	var uptime unix.Timespec
	must(t, unix.ClockGettime(unix.CLOCK_BOOTTIME, &uptime))
	handover["saved"], handover["hold_ns"] = fmt.Appendf(nil, `{"boot_id": %q, "uptime_ns": %d}`, bytes.TrimSpace(boot), uptime.Nano()), fmt.Append(nil, int64(10*time.Minute))
	data, err := json.Marshal(handover)
	must(t, err)
	must(t, s.Set(store.Handover, "", data))
}

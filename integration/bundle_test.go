package integration

import (
	"archive/tar"
	"compress/gzip"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// bundle returns the text of each file in the daemon's bundle, and the warnings.
func (d *daemon) bundle(t *testing.T, flags ...string) (files map[string]string, warnings string) {
	t.Helper()
	name := filepath.Join(scratch(t), "b.tar.gz")
	p := background(t, d.host, append([]string{"bundle", name, "--socket", d.socket}, flags...)...)
	must(t, p.Wait())
	f, err := os.Open(name)
	must(t, err)
	defer func() { _ = f.Close() }()
	if info, err := f.Stat(); err != nil || info.Mode() != 0o600 {
		t.Errorf("%v, %v", info, err)
	}
	plain, err := gzip.NewReader(f)
	must(t, err)
	files = make(map[string]string)
	for archive := tar.NewReader(plain); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return files, p.printed()
		}
		must(t, err)
		text, err := io.ReadAll(archive)
		must(t, err)
		files[strings.TrimPrefix(header.Name, "lspoam-bundle/")] = string(text)
	}
}

// expectEachDownCaptured wants tshark to find each session Up in both directions, and then a
// packet each way that is not rebuilt. It returns the bundle.
func expectEachDownCaptured(t *testing.T, d *daemon, sessions []session) map[string]string {
	t.Helper()
	files, _ := d.bundle(t)
	file := filepath.Join(scratch(t), "downs.pcapng")
	must(t, os.WriteFile(file, []byte(files["downs.pcapng"]), 0o600))
	expectWellFormed(t, file)
	packets := tshark(t, file, "bfd", "frame.comment", "bfd.sta", "bfd.my_discriminator", "bfd.your_discriminator")
	for _, s := range sessions {
		if s.CV == "sbfd-ach" { // tshark does not know its channel type
			continue
		}
		var story strings.Builder
		for _, p := range packets {
			how := strings.Split(p["frame.comment"], "; ")
			field := map[string]string{"sent": "bfd.my_discriminator", "received": "bfd.your_discriminator"}[how[1]]
			if strings.HasPrefix(how[2], s.Name+",") && p[field] == fmt.Sprintf("0x%08x", s.Local) {
				fmt.Fprintf(&story, "%s %s %s\n", how[0], how[1], p["bfd.sta"])
			}
		}
		const before, after = `(?ms)^rebuilt %s 0x03$`, `.*^(real|headers rebuilt) %[1]s `
		for _, direction := range []string{"sent", "received"} {
			if !regexp.MustCompile(fmt.Sprintf(before+after, direction)).MatchString(story.String()) {
				t.Errorf("%s:\n%s", s.Name, &story)
			}
		}
	}
	return files
}

// spellings returns a secret raw, in hex, and in base64 at each alignment.
func spellings(secret string) []string {
	all := []string{secret, hex.EncodeToString([]byte(secret)), fmt.Sprintf("%X", secret)}
	for skip := range 3 {
		whole := secret[skip:]
		all = append(all, base64.StdEncoding.EncodeToString([]byte(whole[:len(whole)/3*3])))
	}
	return all
}

func TestBundleHoldsNoSecret(t *testing.T) {
	t.Parallel()
	secrets := []string{"plain-password", "hex-password", "file-password", "in-a-comment", "hook-argument", "cookie12", "apicooky"}
	end := func(self int, monitor string) string {
		dir := scratch(t)
		must(t, os.WriteFile(filepath.Join(dir, "key"), []byte(secrets[2]), 0o600))
		return writeConfig(t, fmt.Sprintf(`
node: {address: 198.51.100.%[1]d} # %[7]s
state_dir: %[3]s/state
links: [{name: core, interface: eth0}, {name: tunnel, l2tp_udp: 198.51.100.%[1]d}]
accept: {from: [198.51.100.0/24], multiplier: 9}
keys: [{id: 1, type: simple, secret: %[5]s}, {id: 2, type: simple, secret_hex: %[6]x}, {id: 3, type: simple, secret_file: %[3]s/key}]
hooks: [{command: [/bin/false, %[8]s]}]
peers: [{name: peer, address: 198.51.100.%[2]d, local: 198.51.100.%[1]d, interface: eth0, interval: 100ms, multiplier: 9, key: 3}]
paths:
  - {name: lsp, fec: 'ldp:192.0.2.2/32', %[4]s}
  - {name: l2, fec: l2tp, in: {session: 7, cookie: %[9]x}, out: {link: tunnel, next_hop: 198.51.100.%[2]d, session: 7, cookie: %[9]x},
     monitor: {interval: 100ms, multiplier: 9, key: 2}}
`, self, 3-self, dir, monitor, secrets[0], secrets[1], secrets[3], secrets[4], secrets[5]))
	}
	hostA, hostB := twoHosts(t)
	endCapture := hostA.capture()
	b := startDaemon(t, hostB, end(2, "in: {label: 100}"))
	a := startDaemon(t, hostA, end(1, "out: {link: core, next_hop: 198.51.100.2, labels: [100]}, monitor: {interval: 100ms, multiplier: 9, key: 1}"))
	sessions := a.await(3, isUp)
	far := b.await(3, isUp)
	wire, err := os.ReadFile(endCapture())
	must(t, err)
	for _, secret := range []string{secrets[0], secrets[1], secrets[2], secrets[5]} {
		if !strings.Contains(string(wire), secret) {
			t.Errorf("%s was in no packet", secret)
		}
	}
	must(t, hostB.LinkSetDown(hostB.eth0))
	a.await(3, hasFailed)
	b.await(3, hasFailed)
	must(t, hostB.LinkSetUp(hostB.eth0))
	a.await(3, isUp)
	a.run(strings.Fields(fmt.Sprintf("bootstrap added --fec l2tp --link tunnel --next-hop 198.51.100.2 --in-session 8 --session 8 --in-cookie %x --cookie %[1]x", secrets[6]))...).expect(t, 0)

	files := expectEachDownCaptured(t, a, sessions)
	file := filepath.Join(scratch(t), "downs.pcapng")
	must(t, os.WriteFile(file, []byte(files["downs.pcapng"]), 0o600))
	if len(tshark(t, file, `frame.comment contains "real; sent" && mpls.label == 100 && bfd.sta == 1 && bfd.auth.type == 1`, "frame.number")) == 0 {
		t.Error("the packet that tells of the Down is missing")
	}
	for name, want := range map[string]string{
		"version.txt": "daemon:  lspoam", "config.yaml": "cookie: REMOVED", "sessions.json": `"lsp"`, "paths.json": `"added"`, "stats.json": "drops",
		"protect.json": `"groups"`,
		"history.txt":  "lsp", "events.jsonl": `"down"`, "downs.pcapng": "headers rebuilt; received; l2",
		"kernel/links.txt": "eth0 type veth", "kernel/addresses.txt": "198.51.100.1/24 dev eth0", "kernel/neighbours.txt": "198.51.100.2 dev eth0",
		"kernel/routes-ipv4.txt": "198.51.100.0/24", "kernel/settings.txt": "eth0/rp_filter = ",
	} {
		if !strings.Contains(files[name], want) {
			t.Errorf("%s lacks %q: %.500q\n%s", name, want, files[name], files["missing.txt"])
		}
	}
	for _, bundle := range []map[string]string{files, expectEachDownCaptured(t, b, far)} {
		for name, text := range bundle {
			for _, secret := range secrets {
				for _, spelling := range spellings(secret) {
					if strings.Contains(text, spelling) {
						t.Errorf("%s has %s as %s", name, secret, spelling)
					}
				}
			}
		}
	}
}

func TestBundleWithNoDaemonNamesWhatIsMissing(t *testing.T) {
	t.Parallel()
	none := &daemon{socket: filepath.Join(scratch(t), "sock")}
	files, warnings := none.bundle(t, "-c", "../configs/a.yaml")
	for _, text := range []string{files["missing.txt"], warnings} {
		if !strings.Contains(text, "downs.pcapng, history.txt, events.jsonl: missing: no daemon is running") {
			t.Error(text)
		}
	}
	if !strings.Contains(files["config.yaml"], "secret: REMOVED") || !strings.Contains(files["kernel/links.txt"], "lo type") {
		t.Error(files)
	}
	lspoam(t, "bundle", scratch(t), "--socket", none.socket).expect(t, 1, "not a regular file")
	lspoam(t, "bundle", filepath.Join(scratch(t), "absent", "b.tar.gz"), "--socket", none.socket).expect(t, 1, "no such file or directory")
}

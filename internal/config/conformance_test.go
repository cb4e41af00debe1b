package config

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
)

// RFC 5880 sections 6.7.2 to 6.7.4.
func TestSecretInHexSignsWithThoseBytes(t *testing.T) {
	packet := func() []byte {
		return (&bfd.Packet{State: bfd.Down, My: 1, Timers: bfd.Timers{DetectMult: 3, DesiredMinTx: time.Second}}).Append(nil)
	}
	for _, kind := range []bfd.AuthType{bfd.SimplePassword, bfd.KeyedMD5, bfd.MeticulousKeyedMD5, bfd.KeyedSHA1, bfd.MeticulousKeyedSHA1} {
		for written, secret := range map[string]string{
			"secret: 00c0ffee":     "00c0ffee",
			"secret_hex: 00c0ffee": "\x00\xc0\xff\xee",
			"secret_hex: 00C0FFEE": "\x00\xc0\xff\xee",
			"secret_hex: 0123":     "\x01\x23",
			"secret_hex: 1e100a":   "\x1e\x10\x0a",
		} {
			c, err := ParseYAML(fmt.Sprintf("node: {address: 192.0.2.1}\nkeys: [{id: 7, type: %v, %s}]", kind, written))
			if err != nil {
				t.Fatal(err)
			}
			want, err := bfd.NewKey(kind, 7, []byte(secret))
			if err != nil {
				t.Fatal(err)
			}
			if !bytes.Equal(c.Keys[7].Sign(packet(), 1), want.Sign(packet(), 1)) {
				t.Errorf("%v with %s does not sign with %q", kind, written, secret)
			}
		}
	}
	for _, digits := range []string{"abc", "00zz", "0x00"} {
		if _, err := ParseYAML("node: {address: 192.0.2.1}\nkeys: [{id: 7, type: simple, secret_hex: " + digits + "}]"); err == nil {
			t.Errorf("secret_hex: %s is accepted", digits)
		}
	}
}

// RFC 7759 section 2.2.9.
func TestFaultRefreshIsEachSecondFrom1To20(t *testing.T) {
	const text = `
node: {address: 192.0.2.1}
links: [{name: core, udp: 192.0.2.1}]
paths:
  - name: p
    fec: ldp:192.0.2.2/32
    in: {label: 100}
    out: {link: core, next_hop: 192.0.2.2, labels: [200]}
    monitor: {bootstrap: %s, fault: {refresh: %ds}}`
	for _, dialect := range []string{"rfc7759", "draft01"} {
		for seconds := range 33 {
			c, err := ParseYAML(fmt.Sprintf(text, dialect, seconds))
			valid := seconds >= 1 && seconds <= 20
			switch {
			case valid != (err == nil):
				t.Errorf("%s, %d s: %v", dialect, seconds, err)
			case valid && c.Paths[0].Monitor.Fault.Refresh != time.Duration(seconds)*time.Second:
				t.Errorf("%s, %d s became %v", dialect, seconds, c.Paths[0].Monitor.Fault.Refresh)
			}
		}
	}
}

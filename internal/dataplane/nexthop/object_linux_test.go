package nexthop

import (
	"bytes"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/mpls"
)

func TestLabelsAreEncodedAsIPRouteDoes(t *testing.T) {
	if networkOrder(1) == 1 {
		t.Skip("the capture is little-endian")
	}
	// From strace of "ip nexthop add ... encap mpls 100/1048575".
	const want = "\x10\x00\x08\x80\x0c\x00\x01\x00\x00\x06\x40\x00\xff\xff\xf1\x00\x06\x00\x07\x00\x01\x00"
	hop := hop4(0)
	hop.Labels = []mpls.Label{100, 1048575}
	body := (&object{family: unix.AF_INET, target: target{Hop: hop}}).message(5, 0).body
	if !bytes.Contains(body, []byte(want)) {
		t.Errorf("%x lacks %x", body, want)
	}
	if id, o := parseObject(body); id != 5 || o.odd || !o.Equal(hop) {
		t.Errorf("it reads back as %d, %+v", id, o)
	}
}

package roundtrip

import (
	"math/bits"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func TestMain(m *testing.M) { wiretest.RunSeeded(m) }

// A source draws values that mostly fit their fields, and now and then do not.
type source struct {
	*rapid.T
	ipv6 bool
}

// check fails too if every value was refused, or none. try reports whether its value was accepted.
func check(t *testing.T, try func(source) bool) {
	t.Helper()
	seen := make(map[bool]bool)
	rapid.Check(t, func(t *rapid.T) { seen[try(source{t, rapid.Bool().Draw(t, "ipv6")})] = true })
	if len(seen) < 2 {
		t.Errorf("accepted: only %v", seen)
	}
}

// judge wants a Validate to fail for exactly the values that are not read back.
func judge[T any](s source, invalid error, value, got T, parsed bool) bool {
	if same := parsed && reflect.DeepEqual(value, got); same != (invalid == nil) {
		s.Fatalf("%+v became %+v (parsed: %v), and Validate says: %v", value, got, parsed, invalid)
	}
	return invalid == nil
}

func pick[T any](s source, from ...T) T { return rapid.SampledFrom(from).Draw(s.T, "pick") }

func (s source) flag() bool   { return pick(s, false, true) }
func (s source) seldom() bool { return rapid.IntRange(0, 15).Draw(s.T, "seldom") == 5 }

// number draws for a field of that many bits.
func number[T ~uint8 | ~uint16 | ~uint32 | ~uint64](s source, width int) T {
	n := rapid.Uint64Range(0, 1<<width-1).Draw(s.T, "number")
	if width < bits.Len64(uint64(^T(0))) && s.seldom() {
		n |= 1 << width
	}
	return T(n)
}

func list[T any](s source, most int, draw func(source) T) (all []T) {
	for range rapid.IntRange(0, most).Draw(s.T, "count") {
		all = append(all, draw(s))
	}
	return all
}

func optional[T any](s source, v T) *T { return pick(s, &v, nil) }

func (s source) duration(unit time.Duration, width int) time.Duration {
	d := time.Duration(number[uint64](s, width)) * unit
	if s.seldom() {
		return pick(s, d+1, -d)
	}
	return d
}

func (s source) opaque() string {
	if s.seldom() {
		return strings.Repeat("x", pick(s, 255, 256, 230, 65535, 65536))
	}
	return strings.Repeat("x", pick(s, 1, 2, 3, 4, 12))
}

func (s source) addr() netip.Addr {
	switch {
	case s.seldom():
		return pick(s, netip.Addr{}, netip.MustParseAddr("::ffff:192.0.2.1"), netip.MustParseAddr("192.0.2.1"))
	case s.ipv6:
		return netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 15: number[uint8](s, 8)})
	default:
		return netip.AddrFrom4([4]byte{192, 0, 2, number[uint8](s, 8)})
	}
}

func (s source) prefix() netip.Prefix {
	return netip.PrefixFrom(s.addr(), int(number[uint8](s, 5))).Masked()
}

package steady

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/test/namespace"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// bothFilters returns a link's own filter, and its translation with no program after it.
func bothFilters(t *testing.T) (classic []bpf.Instruction, translated *ebpf.Program) {
	runtime.LockOSThread() // the thread ends with the test
	namespace.Need(t, "root, to make a network namespace", unix.Unshare(unix.CLONE_NEWNET))
	next, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.ProgramArray, KeySize: 4, ValueSize: 4, MaxEntries: 1})
	namespace.Need(t, "eBPF", err)
	ethernet, err := link.OpenEthernet("eth0", []netip.Addr{netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("2001:db8::2")})
	if err != nil {
		t.Fatal(err)
	}
	e := &Engine{}
	e.objects.LspoamSifter = next
	t.Cleanup(func() { e.Close(false); _, _ = ethernet.Close(), next.Close() })
	if err := ethernet.ReplaceFilter(func(own []bpf.Instruction) (int, error) { classic = own; return e.Sift(own) }); err != nil {
		t.Fatal(err)
	}
	return classic, e.opened[0].(*ebpf.Program)
}

func TestTranslatedFilterDecidesAsTheClassicOne(t *testing.T) {
	classic, translated := bothFilters(t)
	verdicts := map[bool]int{}
	compare := func(packetType uint32, etherType uint16, data []byte) {
		program := slices.Clone(classic)
		for i, instruction := range program {
			if e, ok := instruction.(bpf.LoadExtension); ok {
				program[i] = bpf.LoadConstant{Dst: bpf.RegA, Val: map[bpf.Extension]uint32{bpf.ExtType: packetType, bpf.ExtProto: uint32(etherType)}[e.Num]}
			}
		}
		vm, err := bpf.NewVM(program)
		if err != nil {
			t.Fatal(err)
		}
		want, _ := vm.Run(data)
		header := make([]byte, 12) // a test run is on the loopback interface, whose address is zero
		if packetType == unix.PACKET_OTHERHOST {
			header[0] = 2
		}
		got, err := translated.Run(&ebpf.RunOptions{Data: append(binary.BigEndian.AppendUint16(header, etherType), data...)})
		if err != nil || int(got) != want {
			t.Fatalf("type %d, %04x, %x: %d, want %d: %v", packetType, etherType, data, got, want, err)
		}
		verdicts[want > 0]++
	}

	const label = "000641ff"
	udp := func(src, dst string) []byte { return wiretest.UDP(src, dst, []byte("message!")) }
	for etherType, frames := range map[uint16][][]byte{
		unix.ETH_P_IP:   {udp("192.0.2.1:1000", "127.0.0.1:3784"), udp("192.0.2.1:1000", "192.0.2.2:4784")},
		unix.ETH_P_IPV6: {udp("[2001:db8::1]:1000", "[::1]:3503")},
		unix.ETH_P_MPLS_UC: {
			wiretest.Hex("000640ff 0000d101 10000022"),
			wiretest.Under(label, udp("192.0.2.1:7784", "192.0.2.2:1000")),
			wiretest.Under(label, udp("[2001:db8::1]:1000", "[2001:db8::2]:3784")),
			wiretest.Under(strings.Repeat("000640ff", 15)+label, udp("192.0.2.1:1000", "127.9.9.9:3784")),
			wiretest.Hex(label + "46000020 00000000 01110000 c0000201 7f000001 94040000 03e80daf 00080000"),
			wiretest.Hex(label + "60000000 00100001 20010db8000000000000000000000001 00000000000000000000ffff7f000001 11000502 00450100 03e80daf 00080000"),
		},
	} {
		for _, whole := range frames {
			compare(unix.PACKET_HOST, etherType, whole)
			compare(unix.PACKET_OTHERHOST, etherType, whole)
			for i := range 8 * len(whole) {
				flipped := bytes.Clone(whole)
				flipped[i/8] ^= 1 << (i % 8)
				compare(unix.PACKET_HOST, etherType, flipped)
			}
			for n := 1; etherType == unix.ETH_P_MPLS_UC && n < len(whole); n++ { // a test run refuses a short IP header
				compare(unix.PACKET_HOST, etherType, whole[:n])
			}
		}
	}
	if verdicts[true] < 500 || verdicts[false] < 500 {
		t.Errorf("too few of one verdict: %v", verdicts)
	}
}

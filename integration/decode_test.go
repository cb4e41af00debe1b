package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// A decodedRecord is the part of a line of `decode --json` that tshark knows too.
type decodedRecord struct {
	Frame    int
	Protocol string
	Damage   string
	Route    struct{ Labels []struct{ Label int } }
	Message  struct {
		State      string
		My         uint32 `json:"my_discriminator"`
		Your       uint32 `json:"your_discriminator"`
		Tx         int    `json:"desired_min_tx_us"`
		Rx         int    `json:"required_min_rx_us"`
		ReturnCode int    `json:"return_code"`
		Handle     uint32
		Sequence   uint32
		TLVs       []struct{ Type int }
	}
}

var decodedFields = []string{
	"frame.number", "mpls.label", "bfd.sta", "bfd.my_discriminator", "bfd.your_discriminator", "bfd.desired_min_tx_interval", "bfd.required_min_rx_interval",
	"mpls_echo.return_code", "mpls_echo.sender_handle", "mpls_echo.sequence", "mpls_echo.tlv.type",
}

func (r decodedRecord) asTshark() map[string]string {
	var labels, tlvs []string
	for _, l := range r.Route.Labels {
		labels = append(labels, fmt.Sprint(l.Label))
	}
	m := r.Message
	for _, tlv := range m.TLVs {
		tlvs = append(tlvs, fmt.Sprint(tlv.Type))
	}
	values := []string{fmt.Sprint(r.Frame), strings.Join(labels, ",")}
	if r.Protocol == "lsp-ping" {
		values = append(values, "", "", "", "", "", fmt.Sprint(m.ReturnCode), fmt.Sprintf("0x%08x", m.Handle), fmt.Sprint(m.Sequence), strings.Join(tlvs, ","))
	} else {
		state := slices.Index([]string{"admin-down", "down", "init", "up"}, m.State)
		values = append(values, fmt.Sprintf("0x%02x", state), fmt.Sprintf("0x%08x", m.My), fmt.Sprintf("0x%08x", m.Your), fmt.Sprint(m.Tx), fmt.Sprint(m.Rx), "", "", "", "")
	}
	named := make(map[string]string)
	for i, name := range decodedFields {
		named[name] = values[i]
	}
	return named
}

func decodeRecords(t *testing.T, file string) (records []decodedRecord) {
	t.Helper()
	for line := range strings.Lines(lspoam(t, "decode", "--json", file).expect(t, 0).stdout) {
		var r decodedRecord
		must(t, json.Unmarshal([]byte(line), &r))
		if records = append(records, r); r.Damage != "" {
			t.Errorf("%s: %s", file, line)
		}
	}
	return records
}

// runTool returns the output of a program that the machine may lack.
func runTool(t *testing.T, name string, args ...string) string {
	t.Helper()
	_, err := exec.LookPath(name)
	need(t, name, err)
	return finish(t, exec.Command(name, args...)).expect(t, 0).stdout
}

func decodeInput(t *testing.T, input string) result {
	t.Helper()
	c := exec.Command(program(t), "decode", "-")
	c.Stdin = strings.NewReader(input)
	return finish(t, c)
}

func TestDecodeExplainsEveryRealCaptureAsTsharkDoes(t *testing.T) {
	t.Parallel()
	files, _ := filepath.Glob(filepath.Join(realCapture(t, "."), "*.pcap"))
	found := 0
	for _, file := range files {
		records := decodeRecords(t, file)
		found += len(records)
		for _, args := range [][]string{{"decode", file}, {"decode", "-v", file}} {
			if r := lspoam(t, args...).expect(t, 0, fmt.Sprintf(": %d OAM", len(records))); r.stderr != "" || strings.Contains(r.stdout, "secret") {
				t.Errorf("%v:\n%s%s", args, r.stdout, r.stderr)
			}
		}
	}

	// One pcapng with all the link types also spares starting tshark for each.
	merged := filepath.Join(scratch(t), "all.pcapng")
	runTool(t, "mergecap", append([]string{"-a", "-w", merged}, files...)...)
	ours, theirs := decodeRecords(t, merged), tshark(t, merged, "bfd || mpls-echo", decodedFields...)
	if t.Logf("%d files hold %d OAM packets", len(files), found); found == 0 || len(ours) != found || len(theirs) != found {
		t.Fatalf("merged, they hold %d, and for tshark %d", len(ours), len(theirs))
	}
	for i, r := range ours {
		if got := r.asTshark(); !maps.Equal(got, theirs[i]) {
			t.Errorf("\n  ours: %v\ntshark: %v", got, theirs[i])
		}
	}
}

func TestDecodeExplainsTheDemo(t *testing.T) {
	t.Parallel()
	file := filepath.Join(scratch(t), "demo.pcap")
	lspoam(t, "demo", "--pcap", file).expect(t, 0)
	ladders := lspoam(t, "decode", file).expect(t, 0,
		"Agreed in rfc5884", "Agreed in draft01", "Agreed in rfc7759", "accepted no packet", "S-BFD answer", "CV from MEP-ID", "mis-connectivity", " 0 other.").stdout
	whole, err := os.ReadFile(file)
	must(t, err)

	t.Run("cut off", func(t *testing.T) {
		decodeInput(t, string(whole[:len(whole)-1])).expect(t, 0, "Agreed in rfc7759", "lspoam: warning: standard input: after ", "cut off")
	})
	for _, compressor := range []string{"gzip", "zstd", "xz", "bzip2"} {
		t.Run(compressor, func(t *testing.T) {
			packed := runTool(t, compressor, "-c", file)
			decodeInput(t, packed).expect(t, 0, ladders)
			decodeInput(t, packed+packed[:14]).expect(t, 0, ladders, "cut off")
		})
	}
	t.Run("interrupted on a quiet pipe", func(t *testing.T) {
		c := exec.Command(program(t), "decode", "--json", "-")
		var stderr bytes.Buffer
		c.Stderr = &stderr
		in, err := c.StdinPipe()
		must(t, err)
		out, err := c.StdoutPipe()
		must(t, err)
		must(t, c.Start())
		_, err = in.Write(whole[:1000])
		must(t, err)
		must(t, json.NewDecoder(out).Decode(new(decodedRecord))) // which comes before the input ends
		must(t, c.Process.Signal(syscall.SIGINT))
		_ = c.Wait()
		result{stderr: stderr.String(), status: c.ProcessState.ExitCode()}.expect(t, 1, "interrupted")
	})
}

func TestDecodeTellsWrongUsageFromFailure(t *testing.T) {
	t.Parallel()
	lspoam(t, "decode").expect(t, 2, "one argument")
	lspoam(t, "decode", "-v", "--json", "-").expect(t, 2, "json")
	lspoam(t, "decode", "--passwords", "-").expect(t, 2, "add -v or --json")
	lspoam(t, "decode", filepath.Join(scratch(t), "absent")).expect(t, 1, "no such file")
	lspoam(t, "decode", scratch(t)).expect(t, 1, "is a directory")
	decodeInput(t, "some text").expect(t, 1, "standard input: not a pcap or pcapng capture")
}

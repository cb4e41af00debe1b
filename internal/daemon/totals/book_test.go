package totals

import (
	"context"
	"fmt"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/lspoam/lspoam/internal/oam/meter"
)

const pace = 10 * time.Second

// A bench has a book, and a clock that it sets.
type bench struct {
	*Book
	dir  string
	time time.Time
	logs *observer.ObservedLogs
}

func newBench(t testing.TB) *bench {
	b := &bench{dir: t.TempDir(), time: time.Date(2030, 5, 1, 5, 0, 0, 0, time.FixedZone("", 5*3600+1800))} // 23:30 UTC
	b.start()
	return b
}

func (b *bench) start() {
	core, logs := observer.New(zap.InfoLevel)
	b.Book, b.logs = New(b.dir, func() time.Time { return b.time }, zap.New(core)), logs
}

var lossResult = meter.Result{Covers: pace, Pace: pace, Outbound: meter.Carried{Sent: 100, Lost: 2}, Inbound: meter.Carried{Sent: 10, Lost: 1}}

// measure gives the path p results for a time, with delays of 1, 2 and 6 ms in turn.
func (b *bench) measure(d time.Duration) {
	for i := range d / pace {
		b.Add("p", lossResult)
		b.Add("p", meter.Result{Covers: pace, Pace: pace, IsDelay: true, TwoWay: []time.Duration{1, 2, 6}[i%3] * time.Millisecond})
		b.time = b.time.Add(pace)
	}
	b.write(false)
}

// brief gives each row's start and outbound packets, with a question mark if it is suspect.
func brief(rows []Row) (text string) {
	for _, r := range rows {
		text += fmt.Sprintf("%s=%d%s ", r.Start.Format("15:04"), r.Outbound.Sent, map[bool]string{true: "?"}[r.Suspect])
	}
	return text
}

func (b *bench) expect(t *testing.T, want string, problems int) {
	t.Helper()
	if got, said := b.Of("p"); brief(got.Quarters) != want || len(said) != problems {
		t.Errorf("%q, want %q; problems: %q", brief(got.Quarters), want, said)
	}
}

func TestPeriodsAreAlignedToUTCAndSurviveARestart(t *testing.T) {
	b := newBench(t)
	b.measure(20 * time.Minute)
	b.start()
	b.measure(15 * time.Minute)
	b.expect(t, "23:30=9000 23:45=9000 00:00=3000 ", 0)
	got, _ := b.Of("p")
	if want := "00:00=18000? 00:00=3000 "; brief(got.Days) != want {
		t.Errorf("%q, want %q", brief(got.Days), want)
	}
	q := got.Quarters[1]
	if text := fmt.Sprint(q.Outbound, q.Inbound, q.MinDelay, q.MeanDelay(), q.MaxDelay); text != "{9000 180} {900 90} 1ms 3ms 6ms" {
		t.Error(text)
	}
	if sums, _ := b.Sums(b.time.Add(-10 * time.Minute)); len(sums) != 1 || brief([]Row{*sums["p"]}) != "23:45=12000 " {
		t.Errorf("%+v", sums["p"])
	}
}

func TestPeriodThatWasNotMeasuredWholeIsSuspect(t *testing.T) {
	inOctets := lossResult
	inOctets.Octets = true
	for want, disturb := range map[string]func(*bench){
		"23:30=9000 23:45=3000? 00:00=0? 00:15=6000? 00:30=3000 ": func(b *bench) { b.time = b.time.Add(30 * time.Minute) },
		"23:30=12000? 23:45=9000? ":                               func(b *bench) { b.time = b.time.Add(-10 * time.Minute) },
		"23:30=9000 23:45=9000? 00:00=3000 ":                      func(b *bench) { b.Add("p", meter.Result{Pace: pace}) },
		"23:30=9000 23:45=6000? 00:00=3000 ":                      func(b *bench) { b.Add("p", inOctets); b.write(false) },
	} {
		b := newBench(t)
		b.measure(20 * time.Minute)
		disturb(b)
		b.measure(15 * time.Minute)
		b.expect(t, want, 0)
	}
}

func TestClockThatIsYearsWrongForAWhileErasesNothing(t *testing.T) {
	for _, years := range []int{-60, 10} {
		b := newBench(t)
		b.measure(16 * time.Minute)
		right := b.time
		b.time = right.AddDate(years, 0, 0)
		b.measure(time.Minute)
		b.time = right.Add(time.Minute)
		b.measure(time.Minute)
		b.expect(t, "23:30=9000 23:45=1200? ", 0)
	}
}

func TestOldPeriodsLeaveTheDisk(t *testing.T) {
	b := newBench(t)
	for range 110 {
		b.time = b.time.Add(3 * time.Hour)
		b.measure(pace)
	}
	got, _ := b.Of("p")
	if files, _ := os.ReadDir(string(b.folder)); len(files) != 97+8 || len(got.Days) != 8 || len(got.Quarters) > 97 {
		t.Errorf("%d files, %d days, %d quarters", len(files), len(got.Days), len(got.Quarters))
	}
}

func TestCrashLosesAMinuteAtMostAndAStopNothing(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		stored := func() string {
			got, _ := New(dir, time.Now, zap.NewNop()).Of("p")
			return brief(got.Quarters)
		}
		book := New(dir, time.Now, zap.NewNop())
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go book.Run(ctx)
		time.Sleep(15*time.Minute + time.Second)
		if files, _ := os.ReadDir(dir); len(files) != 0 {
			t.Errorf("nothing is measured, but there is %v", files)
		}
		for range 11 {
			book.Add("p", lossResult)
			time.Sleep(pace)
		}
		afterCrash := stored()
		stop()
		synctest.Wait()
		if afterCrash != "00:15=600? " || stored() != "00:15=1100 " {
			t.Errorf("%q after a crash, %q after a stop", afterCrash, stored())
		}
	})
}

func TestFailingDiskIsLoggedOnceAndTheLatestPeriodsWait(t *testing.T) {
	b := newBench(t)
	if err := os.MkdirAll(b.folder.path(unfinished), 0o700); err != nil {
		t.Fatal(err)
	}
	for range 12 {
		b.measure(15 * time.Minute)
	}
	const latest = "01:00=9000 01:15=9000 01:30=9000 01:45=9000 02:00=9000 02:15=9000 02:30=0? "
	b.expect(t, latest, 1)
	if err := os.Remove(b.folder.path(unfinished)); err != nil {
		t.Fatal(err)
	}
	if b.write(false); b.logs.Len() != 2 {
		t.Errorf("%v, want the failure and its end", b.logs.All())
	}
	b.start()
	b.expect(t, latest, 0)
}

func TestDamagedFileCostsOnlyItsPeriod(t *testing.T) {
	b := newBench(t)
	b.measure(20 * time.Minute)
	if err := os.Truncate(b.folder.path(quarters.at(b.time).file()), 30); err != nil {
		t.Fatal(err)
	}
	b.expect(t, "23:30=9000 23:45=0? ", 1)
	b.measure(time.Minute)
	b.expect(t, "23:30=9000 23:45=600? ", 0)
	if b.logs.Len() != 1 {
		t.Errorf("%v, want one line", b.logs.All())
	}
}

func TestResultsAreTakenWhileTheDiskHangsAndUpToTheLimitOfPaths(t *testing.T) {
	b := newBench(t)
	b.disk.Lock()
	for i := range maxPaths + 5 {
		b.Add(fmt.Sprint(i), lossResult)
	}
	b.disk.Unlock()
	b.write(false)
	if sums, problems := b.Sums(time.Time{}); len(sums) != maxPaths || len(problems) != 1 || b.logs.Len() != 1 {
		t.Error(len(sums), problems, b.logs.All())
	}
}

func BenchmarkFullBook(t *testing.B) {
	b, all := newBench(t), make(table)
	for i := range maxPaths {
		covered := coverage{900, 15 * time.Minute, time.Second, false}
		carried := meter.Carried{Sent: 1e9, Lost: 1000}
		all[fmt.Sprintf("lsp-%012d", i)] = &Total{carried, carried, false, 1e7, 2e7, 1e10, covered, covered}
	}
	for _, p := range append(quarters.kept(b.time), days.kept(b.time)...) {
		if err := b.folder.write(p, all, false); err != nil {
			t.Fatal(err)
		}
	}
	t.Run("one path", func(t *testing.B) {
		for t.Loop() {
			b.Of("p")
		}
		t.ReportMetric(float64(len(encode(all))), "B/file")
	})
	t.Run("sums", func(t *testing.B) {
		for t.Loop() {
			b.Sums(time.Time{})
		}
	})
}

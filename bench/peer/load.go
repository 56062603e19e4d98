package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"time"
)

type loadOptions struct {
	Blocks string
	UpTo   uint64
}

// A burst is a stretch of load on one server.
type burst struct {
	// A key of askers.
	Kind    string
	Address string
	// The server gives one fixed reply, or passes replies unpatched, so their content is not checked.
	IsBare   bool
	InFlight int
	Seconds  float64
	// With it, requests are due at fixed times, and a late start counts as latency.
	PerSecond float64
}

// A key names one failure.
type key struct {
	block *block
	*failure
}

// An asker makes one request. Each is used by one goroutine.
type asker func(key) error

// runLoad reads bursts until its input ends, and prints the outcome of each. Keys are drawn at random.
func runLoad(options loadOptions) {
	var keys []key
	for _, b := range readBlocks(options.Blocks, options.UpTo) {
		for position := range b.Failures {
			keys = append(keys, key{b, &b.Failures[position]})
		}
	}
	for in := json.NewDecoder(os.Stdin); in.More(); {
		var next burst
		check(in.Decode(&next))
		report(next.run(keys))
	}
}

func (b burst) run(keys []key) map[string]any {
	open := askers[b.Kind]
	if open == nil {
		check(fmt.Errorf("no load of kind %q", b.Kind))
	}
	all, closeAll := open(b)
	defer closeAll()
	latencies := make([][]time.Duration, len(all))
	var workers sync.WaitGroup
	startedAt := time.Now()
	endAt := startedAt.Add(time.Duration(b.Seconds * float64(time.Second)))
	for worker, ask := range all {
		workers.Go(func() {
			for turn := worker; time.Now().Before(endAt); turn += len(all) {
				since := b.waitForTurn(startedAt, turn)
				check(ask(keys[rand.IntN(len(keys))]))
				latencies[worker] = append(latencies[worker], time.Since(since))
			}
		})
	}
	workers.Wait()
	seconds := time.Since(startedAt).Seconds()
	sorted := slices.Sorted(slices.Values(slices.Concat(latencies...)))
	percentileMs := func(percent int) float64 { return sorted[len(sorted)*percent/100].Seconds() * 1000 }
	return map[string]any{"count": len(sorted), "perSecond": float64(len(sorted)) / seconds, "p50": percentileMs(50), "p99": percentileMs(99)}
}

// waitForTurn gives the time from which a request's latency counts. Oversleeping is not the server's fault.
func (b burst) waitForTurn(startedAt time.Time, turn int) time.Time {
	if b.PerSecond == 0 {
		return time.Now()
	}
	due := startedAt.Add(time.Duration(float64(turn) / b.PerSecond * float64(time.Second)))
	if time.Now().After(due) {
		return due
	}
	time.Sleep(time.Until(due))
	return time.Now()
}

// The benchmark peer: simulated nodes, flow-go's method, and the clients that put load on a server.
//
// Each command takes its options as one JSON argument and prints JSON lines. bench/support/peer.js drives it.
package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
)

var commands = map[string]func(options string){
	"nodes":        withOptions(runNodes),
	"flowgo-fill":  withOptions(fillLikeFlowGo),
	"flowgo-serve": withOptions(serveLikeFlowGo),
	"load":         withOptions(runLoad),
	"listen":       withOptions(runListeners),
}

func main() {
	if len(os.Args) != 3 || commands[os.Args[1]] == nil {
		fmt.Fprintln(os.Stderr, "usage: bench-peer nodes|flowgo-fill|flowgo-serve|load|listen JSON")
		os.Exit(2)
	}
	commands[os.Args[1]](os.Args[2])
}

func withOptions[Options any](run func(Options)) func(string) {
	return func(text string) {
		var options Options
		decoder := json.NewDecoder(strings.NewReader(text))
		decoder.DisallowUnknownFields()
		check(decoder.Decode(&options))
		run(options)
	}
}

// A measurement that has met an error is worth nothing, so every error ends the program.
func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func report(value any) {
	check(json.NewEncoder(os.Stdout).Encode(value))
}

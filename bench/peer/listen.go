package main

import (
	"bytes"
	"fmt"
	"io"
	"os"

	"github.com/gorilla/websocket"
)

type listenOptions struct {
	URL     string
	Streams int
}

// runListeners opens live streams and says so. It then prints a line whenever all have had one more message.
func runListeners(options listenOptions) {
	arrivals := make(chan int, options.Streams)
	for range options.Streams {
		socket, _, err := (&websocket.Dialer{}).Dial(options.URL, nil)
		check(err)
		check(socket.WriteMessage(websocket.TextMessage, []byte(`{"subject":"errors"}`)))
		awaitFrame(socket, "start")
		go func() {
			for number := 0; ; number++ {
				awaitFrame(socket, "message")
				arrivals <- number
			}
		}()
	}
	report("open")
	go func() {
		counts := map[int]int{}
		for number := range arrivals {
			if counts[number]++; counts[number] == options.Streams {
				report(number)
			}
		}
	}()
	must(io.Copy(io.Discard, os.Stdin))
}

func awaitFrame(socket *websocket.Conn, kind string) {
	for wanted := []byte(`"type":"` + kind + `"`); ; {
		_, frame, err := socket.ReadMessage()
		check(err)
		if bytes.Contains(frame, wanted) {
			return
		}
		if bytes.Contains(frame, []byte(`"type":"error"`)) {
			check(fmt.Errorf("a stream failed: %s", frame))
		}
	}
}

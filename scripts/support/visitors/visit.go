// Usage: visit.go URL HEADERS... Makes a GET, and a POST for each list of header lines.
package main

import (
	"io"
	"net/http"
	"os"
	"strings"
)

func send(request *http.Request) {
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		panic(err)
	}
	io.Copy(io.Discard, response.Body)
	response.Body.Close()
}

func main() {
	request, _ := http.NewRequest("GET", os.Args[1], nil)
	send(request)
	for _, lines := range os.Args[2:] {
		request, _ = http.NewRequest("POST", os.Args[1]+"post", strings.NewReader("hello"))
		for _, line := range strings.Split(lines, "\n") {
			name, value, _ := strings.Cut(line, ": ")
			request.Header.Set(name, value)
		}
		send(request)
	}
}

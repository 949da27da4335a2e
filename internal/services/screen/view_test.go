package screen

import "testing"

func TestAViewTakesOnlyNamesAndOriginsThatABrowserSends(t *testing.T) {
	for options, usable := range map[ViewOptions]bool{
		{HTTPOrigin: "http://localhost:8000,https://novnc.example/,http://[::1]:443"}: true,
		{HTTPName: "class.example.,teacher"}:                                          true,

		{HTTPOrigin: "localhost:8000"}:                 false,
		{HTTPOrigin: "novnc.example"}:                  false,
		{HTTPOrigin: "http://localhost:8000/vnc.html"}: false,
		{HTTPOrigin: "https://novnc.example:443"}:      false,
		{HTTPOrigin: "https://*.example"}:              false,
		{HTTPOrigin: "http://localhost,null"}:          false, // any page can give itself that origin
		{HTTPName: "class.example:5800"}:               false,
		{HTTPName: "http://class.example"}:             false,
		{HTTPName: "*"}:                                false,
	} {
		if err := options.Check(); (err == nil) != usable {
			t.Errorf("%+v gives %v", options, err)
		}
	}
}

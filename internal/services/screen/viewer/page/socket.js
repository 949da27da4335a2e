// A WebSocket as a stream of bytes.
export class Socket {
  #socket;
  #chunks = [];
  #closed = false;
  #wake = () => {};
  heard = false; // set whenever something arrives

  constructor(url) {
    this.#socket = new WebSocket(url);
    this.#socket.binaryType = "arraybuffer";
    this.#socket.onmessage = (event) => {
      this.#chunks.push(new Uint8Array(event.data));
      this.heard = true;
      this.#wake();
    };
    this.#socket.onclose = () => this.close();
  }

  close() {
    this.#closed = true;
    this.#socket.close();
    this.#wake();
  }

  send(bytes) {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(Uint8Array.from(bytes));
  }

  async bytes(length) {
    const bytes = new Uint8Array(length);
    let filled = 0;
    while (filled < length) {
      if (this.#chunks.length === 0) {
        if (this.#closed) throw new Error("the connection has ended");
        await new Promise((resolve) => { this.#wake = resolve; });
        continue;
      }
      const part = this.#chunks[0].subarray(0, length - filled);
      bytes.set(part, filled);
      filled += part.length;
      this.#chunks[0] = this.#chunks[0].subarray(part.length);
      if (this.#chunks[0].length === 0) this.#chunks.shift();
    }
    return bytes;
  }

  async fields(length) {
    return new DataView((await this.bytes(length)).buffer);
  }

  async uint32() {
    return (await this.fields(4)).getUint32(0);
  }

  async string() {
    return new TextDecoder().decode(await this.bytes(await this.uint32()));
  }
}

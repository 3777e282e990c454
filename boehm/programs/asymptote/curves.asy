// Subdivides a snowflake, fits splines through it and measures them: structures, arrays and paths.
int rounds;
usersetting();

struct Segment {
    pair start, end;
    string name;
    void operator init(pair start, pair end, string name) {
        this.start = start;
        this.end = end;
        this.name = name;
    }
}

Segment[] subdivide(Segment[] segments) {
    Segment[] finer;
    for (Segment s : segments) {
        pair third = (s.end - s.start) / 3;
        pair peak = s.start + third + rotate(60) * third;
        pair[] points = {s.start, s.start + third, peak, s.end - third, s.end};
        for (int i = 0; i < 4; ++i)
            finer.push(Segment(points[i], points[i + 1], s.name + string(i)));
    }
    return finer;
}

for (int round = 1; round <= rounds; ++round) {
    Segment[] segments = {Segment((0, 0), (round, 1), "")};
    for (int level = 0; level < 7; ++level)
        segments = subdivide(segments);
    guide curve;
    for (int i = 0; i < segments.length; i += 32)
        curve = curve .. segments[i].start;
    write(segments[round].name + " ", arclength(curve));
}

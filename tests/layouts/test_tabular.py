import re

import numpy as np
import pytest

from esfera.dsp.errors import EsferaError
from esfera.layouts import load_layout

EXPECTED = [(1, 90, 0, 2), (2, -45, 0, 1.5), (3, 180, 30, 2)]
CARTESIAN = "1,-2,0,0\n2,1.06066,1.06066,0\n3,0,-1.73205,1"  # x right, y front


@pytest.fixture
def read(tmp_path):
    def read(text, axes=None):
        (tmp_path / "room.csv").write_text(text, "utf-8")
        return load_layout(tmp_path / "room.csv", axes=axes)

    return read


def rows(layout):
    return np.array([(s.channel, s.azimuth, s.elevation, s.distance) for s in layout.speakers])


@pytest.mark.parametrize(
    "text",
    [
        "channel,azimuth,elevation,distance\n1,90,0,2\n2,315,0,1.5\n3,180,30,2",
        "Sala 2, marzo;;;\n\nAltavoz;Acimut (°);Elevación (°);Distancia (m)\n1;90;0;2\n;;;\n"
        "2;-45,0;0;1,5\n3;180;30;2;\n",
        "DIST_CM\tEL\tAZ\n200\t0\t90\n150\t0\t\N{MINUS SIGN}45\n200\t30\t180",
        "az (deg)  el (deg)  r (m)\n 90  0  2\n-45  0  1.5\n# the rear\n180 30  2",
        "# el az r\n0 90 2\n0 -45 1.5\n30 180 2",
        "# el,az,r\n0,90,2\n0,-45,1.5\n30,180,2",
        "Azimuth of each loudspeaker\n#,Az,El,R\n1,90°,0°,2 m\n2,-45°,0°,150 cm\n3,180°,30°,2m",
        ",azi,ele,radius\n0,90,0,2\n1,-45,0,1.5\n2,180,30,2",
        "index,azi,ele,radius,gain\n0,90,0,2,1\n1,-45,0,1.5,1\n2,180,30,2,1",
        "speaker,azimuth_rad,colatitude,r\nL,1.570796,90,2\nR,-0.785398,90,1.5\nB,3.141592,60,2",
        "azimuth (clockwise),elevation,distance\n-90,0,2\n45,0,1.5\n-180,30,2",
        "speaker (clockwise),az,el,r (centimeters)\n1,90,0,200\n2,-45,0,150\n3,180,30,200",
        "no,az,el,r\n-,clockwise,deg,[ft]\n1,-90,0,6.562\n2,45,0,4.921\n3,-180,30,6.562",
        "1,90,0,2\n2,-45,0,1.5\n3,180,30,2",
        "90 0 2\n-45 0 1,5\n180 30 2",
        f"ch,x (right),y (front),z (up)\n{CARTESIAN}",
    ],
)
def test_tables_as_people_write_them(read, text):
    assert rows(read(text)) == pytest.approx(np.array(EXPECTED), abs=1e-3)


@pytest.mark.parametrize("header", ["ch,X,Y,Z\n", ""])
@pytest.mark.parametrize("axes", ["right,front,up", "RFU", "x=right y=front z=up"])
def test_x_y_z_need_their_axes(read, header, axes):
    with pytest.raises(EsferaError, match=r'esfera layout ".*room\.csv" --axes'):
        read(header + CARTESIAN)
    assert rows(read(header + CARTESIAN, axes)) == pytest.approx(np.array(EXPECTED), abs=1e-3)
    assert read(header + CARTESIAN, "front,left,up").speakers[0].azimuth == 180


@pytest.mark.parametrize("axes", ["left,right,up", "front,left", "xyz", ""])
def test_axes_must_be_three_different_ones(read, axes):
    with pytest.raises(EsferaError, match="--axes right,front,up"):
        read(f"ch,x,y,z\n{CARTESIAN}", axes)


def test_subwoofers_imaginary_loudspeakers_and_trims(read):
    layout = read(
        "output,name,azimuth,elevation,type,gain (dB)\n9,L,30,0,,-2\n10,R,-30,0\n12,Sub 1,,\n"
        "13,big one,0,0,subwoofer\n,,0,-90,imaginary"
    )
    assert [(s.channel, s.label, s.gain) for s in layout.speakers] == [(9, "L", -2), (10, "R", 0)]
    assert [s.channel for s in layout.subwoofers] == [12, 13]
    assert layout.imaginary[0].elevation == -90


@pytest.mark.parametrize("cells", [",", "-,-", "45°,"])
def test_a_subwoofer_keeps_its_distance_without_a_direction(read, cells):
    layout = read(f"name,az,el,dist\nL,30,0,2\nR,-30,0,2\nsub,{cells},3.5")
    assert layout.subwoofers[0].distance == 3.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("az,elevaton\n0,0\n90,40", "line 1: unknown column 'elevaton'. Did you mean 'elevation'"),
        ("az,el\n0,0\n90,high", "line 3: the elevation is 'high'"),
        ("az,el,dist\n0,0,2\n90,0,", "line 3: the distance is missing"),
        ("az,el\n0,0\n22,5,10", "line 3: 3 values stand under 2 headings"),
        ("az,el\n0,0\n90,120", "line 3: speakers.2.elevation"),
        ("az,el\n0,0\n1.57,0\n3.14,0.5", "look like radians"),
        ("ch,az\n0,0\n1,90", "line 2: there is a channel 0"),
        ("ch,az\n1.5,0\n2,90", "line 2: speakers.1.channel"),
        ("az,gain\n0,0.5\n90,1", "decibels or factors"),
        ("theta,phi\n0,0\n90,45", "line 1: no column is called azimuth"),
        ("az,theta\n0,0\n90,45", "line 1: 'theta' could be"),
        ("az,el\n", "no row of numbers"),
        ("az\n" + "\n".join(map(str, range(129))), "line 130: more than 128"),
    ],
)
def test_doubts_and_faults_are_named(read, text, message):
    with pytest.raises(EsferaError, match=re.escape(message)):
        read(text)
